"""Results as the JSON documents that outside programs read."""
