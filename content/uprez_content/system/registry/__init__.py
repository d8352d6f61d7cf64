"""Find and download one archive from the package registries that the user has configured. Nothing in it is run.

No library does this. unearth and pooch read none of pip's, uv's or npm's settings, and know no npm registry. unearth's
client also skips a plain-HTTP index, bypasses the proxy for a trusted host, and lets a remote page name a local file.
"""
