"""Streaming fuzzy time series forecasts for market ticks.

The public Python API is `stream_fts.models`, `stream_fts.messages` and `stream_fts.errors`.
Every other module is internal.
"""
