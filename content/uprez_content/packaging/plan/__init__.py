"""Decide a title's segments, its rungs' sizes, and the bits of each shot."""
