"""The forecasts for seconds ahead of many symbols side by side, and how they have fared."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from stream_fts.jit import Ints, Layout, Records, clear, layout, reserve
from stream_fts.models.ahead import band
from stream_fts.models.common.stage import Columns
from stream_fts.models.settings import Settings
from stream_fts.times import SECOND

BAND_FIELDS = ("forecast", "lower", "upper")


def label_of(seconds: float) -> str:
    return f"{seconds:.10g}"


@cache
def bands_layout(horizons: tuple[float, ...]) -> Layout:
    """The further fields of a forecast: forecast_5s, lower_5s, upper_5s and so on."""
    return layout(**{f"{name}_{label_of(seconds)}s": "<f8" for seconds in horizons for name in BAND_FIELDS})


@dataclass(frozen=True)
class AheadScore:
    """It is estimated from a sample of the forecasts, which stands for `scored` of them."""

    seconds: float
    scored: int
    rmse: float | None
    last_price_rmse: float | None
    skill: float | None
    coverage: float | None


class AheadStore:
    """The stage after the next-trade forecast, if the settings name any horizons."""

    def __init__(self, settings: Settings, capacity: int) -> None:
        self.states, self._settings = reserve(band.STATE, capacity), settings

    def open(self, slot: int) -> None:
        """Apply the settings to a slot that is empty, or has just been restored."""
        state, seconds = self.states[slot], np.array(self._settings.ahead)
        state["count"], state["coverage"], horizons = (
            len(seconds),
            self._settings.coverage,
            state["horizons"][: len(seconds)],
        )
        horizons["micros"], horizons["root_seconds"] = np.rint(seconds * SECOND), np.sqrt(seconds)

    def close(self, slot: int) -> None:
        clear(self.states, slot)

    def advance(self, columns: Columns, rows: Ints, forecasts: Records, bands: Records) -> None:
        as_numbers = bands.view(np.float64).reshape(len(bands), 3 * len(self._settings.ahead))
        band.advance(self.states, rows, columns.slots, columns.price, columns.ts, forecasts, as_numbers)

    def latest(self, slots: list[int]) -> Records:
        """The standing bands. A symbol that has had no trade since the horizons were set has none."""
        record, width = bands_layout(self._settings.ahead), 3 * len(self._settings.ahead)
        numbers = np.where(
            self.states["tape"]["seq"][slots][:, None] > 0, self.states["latest"][slots][:, :width], np.nan
        )
        return np.ascontiguousarray(numbers).view(record)[:, 0]

    def scores(self, slot: int, *, recent: bool) -> list[AheadScore]:
        """Each horizon's scores: on all the samples, or with `recent` on the last 500 to 1,000."""
        horizons, scores = self.states["horizons"][slot], []
        sums = horizons["blocks"].tolist() if recent else horizons["totals"][:, None].tolist()
        for seconds, parts in zip(self._settings.ahead, sums, strict=False):
            _, trades, error, move, covered = map(sum, zip(*parts, strict=True))
            rmse, last_price_rmse = (math.sqrt(total / trades) if trades else None for total in (error, move))
            skill = 1 - math.sqrt(error / move) if move else None
            scores.append(
                AheadScore(seconds, round(trades), rmse, last_price_rmse, skill, covered / trades if trades else None)
            )
        return scores
