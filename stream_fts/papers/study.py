"""A paper's procedure on the Alabama enrollments: as it was published, and walking forward."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_fts.fuzzy.pso import Swarm, refine
from stream_fts.jit import Floats
from stream_fts.models.settings import Settings
from stream_fts.papers import forms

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
RUNS = 30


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


@dataclass(frozen=True)
class Study:
    """One method with one choice of settings.

    `partition` makes knots from values and a run's number. `printed_knots` replace them for the whole series.
    """

    model: str
    order: int
    partition: Callable[[Floats, int], Floats]
    printed_knots: Floats | None = None
    swarm: Swarm | None = None

    @cached_property
    def settings(self) -> Settings:
        return Settings.of(self.model, order=self.order, on="levels")

    def _knots(self, values: Floats, runs: int) -> Floats:
        def cost(candidates: Floats) -> Floats:
            return forms.mse(forms.in_sample(self.settings, candidates, values), values)

        if self.swarm is None:
            return self.partition(values, 0)
        found = [refine(self.partition(values, run), cost, self.swarm, [run]) for run in range(runs)]
        return min(found, key=lambda knots: float(cost(knots[None])[0]))

    @cached_property
    def knots(self) -> Floats:
        return self._knots(ENROLLMENTS, RUNS) if self.printed_knots is None else self.printed_knots

    @cached_property
    def _fits(self) -> Floats:
        return forms.in_sample(self.settings, self.knots[None], ENROLLMENTS)

    def fit(self, year: int) -> float:
        return float(self._fits[0, year - FIRST_YEAR])

    @property
    def mse(self) -> float:
        return float(forms.mse(self._fits, ENROLLMENTS)[0])

    @property
    def rmse(self) -> float:
        return float(np.sqrt(self.mse))

    @cached_property
    def walk_forward(self) -> Floats:
        """Each year from 1982 by intervals (one run of the swarm) and rules made from the years before it."""
        years = range(WALK_FROM, len(ENROLLMENTS))
        knots = (self._knots(ENROLLMENTS[:year], runs=1) for year in years)
        return np.array(
            [forms.causal(self.settings, k, ENROLLMENTS, y)[0][y] for k, y in zip(knots, years, strict=True)]
        )

    def row(self, figure: str, printed: float, ours: float, note: str = "", *, peeks: bool = True) -> Row:
        actual = ENROLLMENTS[WALK_FROM:]
        errors = rmse(self.walk_forward, actual), rmse(ENROLLMENTS[WALK_FROM - 1 : -1], actual)
        return Row(self.model, figure, printed, ours, peeks, *errors, note)
