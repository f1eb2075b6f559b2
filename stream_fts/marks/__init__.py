"""Marks: each symbol's forecast, brought up to date between its trades from related symbols, quotes and the wait.

`marker` splits ticks by family, `family` holds one family's records, and `rounds` is the kernel that advances them.
"""
