"""What a title is: its manifest, hints and playlists, and its place in a library."""
