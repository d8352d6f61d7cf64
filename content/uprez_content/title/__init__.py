"""What a title is: its manifest, hints and playlists, and the writer of them."""
