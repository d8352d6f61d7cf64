"""`uprez push`, at both its ends. A sender posts messages over an uplink, and the server answers each in turn."""
