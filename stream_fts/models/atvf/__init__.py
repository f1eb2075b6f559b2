"""Adaptive time-variant fuzzy time series, with two competing analysis windows."""
