"""The baseline that every score stands beside: the next price is the last one."""
