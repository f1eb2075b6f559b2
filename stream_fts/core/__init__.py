"""What every method stands on: one symbol's record, and the parts of it that all methods share."""
