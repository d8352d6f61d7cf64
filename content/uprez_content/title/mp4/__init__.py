"""A rung as one ordinary MP4, which is never stored: a new index, and then the bytes that its segments hold."""
