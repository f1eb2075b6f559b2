"""Fit a fuzzy time series to my own data.

The series here is made up: twenty years of a town's monthly demand for water, with a season and some noise. For your
own, give `fit_series` a list, a frame or the path of a file.
"""

import numpy as np

from stream_fts import fit_series

months = np.arange(240)
demand = 500 + 80 * np.sin(2 * np.pi * months / 12) + np.random.default_rng(0).normal(0, 8, len(months))

# The last five years are held out. The model, its order and its intervals are chosen on the fifteen before them.
fit = fit_series(demand, model=["tvfrg", "frg", "hedge"], order=[1, 2, 3], intervals=[7, 14], test=60, runs=5)

print(fit.candidates.head(5))
print(fit.intervals)
print(*fit.groups[:5], sep="\n")

# Papers print the in-sample error, which has read its own answer. Only the test part says how well it forecasts.
print(fit.scores)
print(fit.verdict)

print(fit.forecast(6))
fit.report("fit.html")
