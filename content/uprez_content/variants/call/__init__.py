"""What the relay and both ends of a call share."""
