"""Instruments that read the Earth's field."""
