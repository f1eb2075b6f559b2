"""A user's own signals, given by `--feature`: the fuzzy time series of several factors.

Each feature is put on a scale of its ranks, and graded by fuzzy sets on that scale (`sets`). Each set has time-variant
groups of what followed. A second regression weighs their estimates, and corrects the model's forecast (`step`). The
`store` holds the records of all symbols, and refits their sets in the background.
"""
