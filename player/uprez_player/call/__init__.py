"""The two ends of a live call."""
