"""Live shows: a source that comes and goes, encoded in real time into a title that grows."""
