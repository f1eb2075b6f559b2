"""`stream-fts admin` and `export-state`: what an operator does to a cluster or a group."""
