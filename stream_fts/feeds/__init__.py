"""Files, broker messages and the simulator, each turned into ticks."""
