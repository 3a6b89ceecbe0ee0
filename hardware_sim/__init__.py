"""The bench: a physical site, and emulators that speak each instrument's wire protocol."""
