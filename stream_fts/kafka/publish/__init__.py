"""`stream-fts publish`: ticks from any source into the ticks topic."""
