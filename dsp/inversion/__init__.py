"""From gated decays and a kernel to water against depth, and from its uncertainty to the next pulses."""
