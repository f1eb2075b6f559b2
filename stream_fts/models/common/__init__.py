"""What every model shares: one symbol's record, the step that advances it, its interval and its repartitions."""
