"""One small class per instrument, behind a protocol per role."""
