"""The five papers' tables, recomputed. `fitting` does the work."""
