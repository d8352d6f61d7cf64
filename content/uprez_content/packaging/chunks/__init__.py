"""Encode a title in chunks, on any workers, and keep what is finished."""
