"""What the owner's password opens: pushes, uploads, the queue and the owner's page."""
