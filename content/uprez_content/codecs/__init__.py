"""One table of codecs, one way to open an encoder, and the settings that each use of them has."""
