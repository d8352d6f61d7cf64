"""The player: receive, enhance, playback."""
