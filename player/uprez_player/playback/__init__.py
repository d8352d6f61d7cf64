"""Show frames on time: clock, window, audio, recording."""
