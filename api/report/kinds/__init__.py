"""The module named after a document's `kind` has `TITLE`, `headlines(subject)` and `sections(subject)`."""
