"""Chen's time-invariant fuzzy relationship groups, on k-means intervals."""
