"""The daemon: rig, sequences, safety, run store, bus, workers and file formats."""

__version__ = "0.1.0"
