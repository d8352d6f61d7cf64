"""The HLS origin: a library of titles over HTTP, with an optional shaped link."""
