"""Decode audio to 48 kHz stereo, on the video's timeline."""
