"""The streams of a title that are not its ladder, and calls."""
