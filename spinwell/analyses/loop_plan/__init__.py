"""Planning a transmitter loop: its circuit, its tuning and its reach."""
