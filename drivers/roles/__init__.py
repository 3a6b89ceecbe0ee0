"""One protocol per role. The daemon knows instruments only through these."""
