"""Partitions, PSO, rule storage and least squares: arrays in, arrays out."""
