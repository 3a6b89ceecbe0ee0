"""Noise surveys: levels by kind, their correction for time, maps, and what they mean for a sounding."""
