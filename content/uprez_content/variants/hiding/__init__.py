"""Codecs that save bits by hiding one coding parameter in the parity of others (Kuroda et al.). See `parity`."""
