"""A receiver's gain and phase: measured from injected tones, and read off between them."""
