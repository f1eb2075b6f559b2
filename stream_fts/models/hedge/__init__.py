"""High-order time-variant groups, on intervals from a hedge algebra."""
