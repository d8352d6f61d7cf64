"""A file's tracks, their languages, and the choice among them."""
