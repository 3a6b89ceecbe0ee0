"""Instruments as their drivers see them, on loopback."""
