"""Seconds for pyFTS to choose an order and a number of intervals for Chen's model, walking forward as `fit` does.

Standard input has the training values, the edges of the blocks, the orders and the numbers of intervals, as JSON.
"""

import json
import sys
import time
from itertools import pairwise, product

from pyFTS.models import chen, hofts
from pyFTS.partitioners import Grid

values, edges, orders, counts = json.load(sys.stdin)
began, errors = time.perf_counter(), {}
for order, count in product(orders, counts):
    errors[order, count] = 0.0
    for start, end in pairwise(edges):
        sets = Grid.GridPartitioner(data=values[:start], npart=count)
        model = (
            hofts.HighOrderFTS(partitioner=sets, order=order) if order > 1 else chen.ConventionalFTS(partitioner=sets)
        )
        model.fit(values[:start])
        forecasts = model.predict(values[start - order : end])[: end - start]
        errors[order, count] += sum(
            (ours - actual) ** 2 for ours, actual in zip(forecasts, values[start:end], strict=True)
        )
print(time.perf_counter() - began)
