"""Instruments that say where the rig is."""
