"""Decode video to upright, progressive, 8-bit frames of one format."""
