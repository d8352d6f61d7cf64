"""The streams of a title that are not its ladder, and calls. The player and the server go through `interface`."""
