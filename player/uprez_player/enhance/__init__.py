"""Decode segments into batches, and super-resolve those that pay most before their deadline."""
