"""Open a container, and read and index its packets."""
