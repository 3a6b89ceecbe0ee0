"""Apsu-style receiver boxes. The protocol is our own (`docs/apsu-protocol.md`), and no real Apsu speaks it."""
