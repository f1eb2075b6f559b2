"""A model fitted to one short series, as the papers do it: intervals from a training part, and a score on the rest.

`method` finds the intervals and runs a model on them, and `selection` chooses among methods and scores the choice.
"""
