"""Receive RTMP from OBS or FFmpeg. FFmpeg's own listener takes any stream key, so it will not do."""
