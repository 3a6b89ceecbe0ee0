"""Instruments that sample the loops and the current monitor."""
