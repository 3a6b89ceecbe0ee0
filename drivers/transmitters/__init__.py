"""Instruments that drive the loop."""
