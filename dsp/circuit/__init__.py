"""The transmitter loop as a circuit: its inductance, its tuning capacitors and its resonance."""
