"""The acquisition process, which alone touches hardware."""
