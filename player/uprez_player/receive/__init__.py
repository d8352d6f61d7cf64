"""Playlists and segments from the network, at the rung that an ABR policy picks."""
