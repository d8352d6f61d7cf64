"""Read any video into clean frames; write video."""
