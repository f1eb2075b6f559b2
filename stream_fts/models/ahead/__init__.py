"""`--ahead`: where the price will be in so many seconds, as a centre and a band.

`volatility` measures how fast the price has been moving, and `band` turns that into a forecast for each horizon and
learns from the outcomes. `store` holds the records of all symbols.
"""
