"""Time-variant fuzzy relationship groups, on intervals from fuzzy c-means and PSO."""
