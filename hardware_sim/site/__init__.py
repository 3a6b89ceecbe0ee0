"""The physics of a site: ground, noise and the transmitter loop."""
