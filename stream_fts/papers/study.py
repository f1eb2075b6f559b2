"""A paper's procedure on the Alabama enrollments: as it was published, and walking forward."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from stream_fts.fitting import forms
from stream_fts.fitting.method import RUNS, Method, Partition, Search
from stream_fts.fuzzy.pso import Swarm
from stream_fts.jit import Floats
from stream_fts.models.settings import Settings

FIRST_YEAR = 1971
ENROLLMENTS = np.array(
    [
        *(13055, 13563, 13867, 14696, 15460, 15311, 15603, 15861, 16807, 16919, 16388),
        *(15433, 15497, 15145, 15163, 15984, 16859, 18150, 18970, 19328, 19337, 18876),
    ],
    np.float64,
)
"""University of Alabama, 1971 to 1992."""
WALK_FROM = 1982 - FIRST_YEAR


@dataclass(frozen=True)
class Row:
    """A printed figure beside ours. The two RMSEs are on the same values, of forecasts that use only earlier ones."""

    method: str
    figure: str
    printed: float
    ours: float
    peeks: bool
    causal_rmse: float
    last_price_rmse: float
    note: str = ""


def rmse(forecasts: Floats, values: Floats) -> float:
    return float(np.sqrt(((forecasts - values) ** 2).mean()))


class Study:
    """One method with one choice of settings.

    `partition` makes its knots, or is how many intervals its own partitioner makes. `printed_knots` replace those of
    the whole series.
    """

    def __init__(
        self,
        model: str,
        order: int,
        partition: Partition | int,
        printed_knots: Floats | None = None,
        swarm: Swarm | None = None,
    ) -> None:
        intervals, by_hand = (partition, None) if isinstance(partition, int) else (None, partition)
        self.settings = Settings.of(model, order=order, intervals=intervals, on="levels")
        self._method = Method(self.settings, by_hand, swarm, "in-sample")
        search = self._method.search(ENROLLMENTS, RUNS) if printed_knots is None else Search(printed_knots, [])
        self.knots, self.in_sample = cast(Search, search).knots, self._method.in_sample(search, ENROLLMENTS)
        self.mse = float(forms.mse(self.in_sample[None], ENROLLMENTS)[0])
        self.rmse = math.sqrt(self.mse)

    def fit(self, year: int) -> float:
        return float(self.in_sample[year - FIRST_YEAR])

    @cached_property
    def walk_forward(self) -> Floats:
        """Each year from 1982 by intervals (one run of the swarm) and rules made from the years before it."""
        method, pasts = self._method, (ENROLLMENTS[:year] for year in range(WALK_FROM, len(ENROLLMENTS)))
        return np.array([method.paths(method.search(past, runs=1), past, len(past), 1)[-1, 0] for past in pasts])

    def row(self, figure: str, printed: float, ours: float, note: str = "", *, peeks: bool = True) -> Row:
        actual = ENROLLMENTS[WALK_FROM:]
        errors = rmse(self.walk_forward, actual), rmse(ENROLLMENTS[WALK_FROM - 1 : -1], actual)
        return Row(self.settings.model, figure, printed, ours, peeks, *errors, note)
