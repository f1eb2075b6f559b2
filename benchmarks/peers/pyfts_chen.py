"""Forecasts a second of pyFTS's Chen model, fitted beforehand, on the prices given as JSON on standard input."""

import json
import sys
import time

from pyFTS.models import chen
from pyFTS.partitioners import Grid

prices = json.load(sys.stdin)
model = chen.ConventionalFTS(partitioner=Grid.GridPartitioner(data=prices, npart=14))
model.fit(prices)
began = time.perf_counter()
for price in prices:
    model.predict([price])
print(len(prices) / (time.perf_counter() - began))
