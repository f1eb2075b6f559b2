"""The linear baseline: autoregression on price changes."""
