"""The spin engine: what any sequence of pulses makes of water, by Bloch's equations."""
