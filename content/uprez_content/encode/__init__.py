"""What a file and a live show share: the rung encoder, the fragmenter and the meter."""
