"""Free-induction decays: from records to a fitted sounding."""
