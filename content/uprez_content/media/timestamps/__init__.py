"""Timestamp repair for video and audio, in files and stream segments alike. docs/reference/inputs.md gives the rules.

`stamps` records what the packets say, `repair` turns that into one time for each packet, and `clocks` hands those
times to what a decoder puts out.
"""

TIMELINE_VERSION = 4
"""Logs record it, because they name frames by number. `rules` says how the versions differ."""
