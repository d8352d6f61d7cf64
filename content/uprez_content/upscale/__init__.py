"""A network applied to frames: where it runs, how strongly, what it costs and what it gains."""
