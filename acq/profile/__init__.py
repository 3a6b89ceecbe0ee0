"""Water profiles from results documents, so that files, stored runs and the live worker share one path."""
