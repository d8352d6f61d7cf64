"""Super-resolution: networks, inference and the shipped weights."""
