"""Noise surveys: the sequences that record them, and their results from runs or from files."""
