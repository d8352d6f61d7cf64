"""Read files and live inputs into clean frames and audio, on one timeline."""
