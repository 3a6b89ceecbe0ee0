"""Finding and removing field noise in single records."""
