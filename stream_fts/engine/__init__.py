"""A model for each symbol, its scores and its snapshots. No I/O, no clock and no asyncio."""
