"""The five papers' tables: each printed figure beside ours, and beside what its method scores as a forecast.

Most are on the Alabama enrollments. Li et al. also have the daily TAIEX: rules from January to October, and forecasts
for the rest. `fitting` does the work.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np

from stream_fts.disk import check_targets, write_whole
from stream_fts.errors import DataError
from stream_fts.fitting.method import (
    CONSTRICTED,
    RUNS,
    STANDARD,
    Method,
    Partition,
    Search,
    mse,
    one_step,
    paths_on,
)
from stream_fts.fitting.page import card, page_of, series_figure
from stream_fts.fuzzy import partitioners
from stream_fts.fuzzy.groups import key_of
from stream_fts.fuzzy.search import Swarm
from stream_fts.jit import Floats, as_in_kernel
from stream_fts.limits import DEFAULT_TIMEZONE
from stream_fts.models.atvf import by_window
from stream_fts.models.common.patterns import set_at
from stream_fts.models.settings import Settings
from stream_fts.progress import Progress
from stream_fts.sources.files.locate import expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist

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
        self.mse = float(mse(self.in_sample[None], ENROLLMENTS)[0])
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


TINH_DIEU_TABLE_2 = np.array([13030, 13588, 14281.5, 15034.57, 15816.57, 16574.5, 17910.6, 19953.8])
KMEANS_TABLE_3 = np.array(
    [13030, 13588, 14434, 15156, 15387, 15533, 15762, 16155, 16598, 16833, 16889, 17534, 18536, 19128, 19536],
    np.float64,
)
MEASURE_OF_LOW = 0.428


def _universe(values: Floats) -> tuple[float, float]:
    """Whole thousands around the values, which for all 22 is the papers' 13000 to 20000."""
    return float(values.min() // 1000 * 1000), float(values.max() // 1000 * 1000 + 1000)


def equal(count: int) -> Partition:
    return lambda values, run: partitioners.grid(*_universe(values), count)


def hedged(count: int) -> Partition:
    return lambda values, run: partitioners.hedge_algebra(*_universe(values), count, MEASURE_OF_LOW)


def tinh_dieu() -> Iterator[Row]:
    first, second = (Study("tvfrg", order, 7, TINH_DIEU_TABLE_2) for order in (1, 2))
    for year, printed in ((1972, 13169.5), (1973, 13661.09), (1992, 18421.6)):
        yield first.row(f"Table 6, order 1, {year}", printed, first.fit(year))
    yield first.row("Table 6, order 1, MSE", 140045.4, first.mse, "not reproduced to the last 0.05%")
    yield second.row("Table 6, order 2, 1973", 13891.4, second.fit(1973))
    yield second.row("Table 6, order 2, MSE", 49873.7, second.mse, "eq. 21 read with each transition's own value")


def tinh_dieu_swarms() -> Iterator[Row]:
    table_9 = (28681, 22076.4, 14603, 10243.7, 8337.6, 6096.4, 4070)
    table_11 = (8551.81, 600.32, 447.67, 387.12, 495.62, 370.6, 319.86, 463.46)
    cases = [(9, 1, count, printed) for count, printed in enumerate(table_9, 8)]
    cases += [(10, 9, 14, 5.08), *((11, order, 7, printed) for order, printed in enumerate(table_11, 2))]
    for table, order, count, printed in cases:
        study = Study("tvfrg", order, count, swarm=CONSTRICTED)
        yield _searched(study, f"Table {table}, order {order}, {count} intervals, MSE", printed, study.mse)


def _searched(study: Study, figure: str, printed: float, ours: float) -> Row:
    return study.row(figure, printed, ours, "best of 30 runs" + ("" if ours <= printed else "; not reached"))


def _by_window_2(study: Study, year: int, target: int | None) -> float:
    """What a window of 2 gives for a year: by Algorithm 2 in the `target` interval, or else by Algorithm 3."""
    model = as_in_kernel(paths_on(study.settings, study.knots, ENROLLMENTS[: year - FIRST_YEAR], 0)[1][0])
    return float(by_window(model, 2, set_at(model.context, 0) if target is None else target, target is not None))


def khiabani() -> Iterator[Row]:
    study = Study("atvf", 10, equal(7))
    yield study.row("1973, window 2", 13492, _by_window_2(study, 1973, 0))
    testing = one_step(study.settings, study.knots[None], ENROLLMENTS)[0]
    yield study.row("1990, Algorithm 3", 18577, _by_window_2(study, 1990, None), peeks=False)
    for table, count, printed in ((3, 7, 455.67), (4, 8, 400.92), (4, 9, 450.3), (4, 10, 330.4)):
        grid = Study("atvf", 10, equal(count))
        yield grid.row(f"Table {table}, {count} equal intervals, RMSE", printed, grid.rmse, "not reproduced")
    yield study.row(
        "Table 5, ATVF, 1990-92, RMSE", 327.5, rmse(testing[-3:], ENROLLMENTS[-3:]), "not reproduced", peeks=False
    )
    recomputed = rmse(np.array([19657.0, 18638.0, 18703.0]), ENROLLMENTS[-3:])
    yield study.row(
        "Table 5, ATVF-PSO, RMSE", 168.3, recomputed, "ours is from the table's own three forecasts", peeks=False
    )


def khiabani_swarms() -> Iterator[Row]:
    for table, count, printed in ((3, 7, 230.4), (4, 8, 317.82), (4, 9, 290.70), (4, 10, 141.90)):
        study = Study("atvf", 10, equal(count), swarm=STANDARD)
        yield _searched(study, f"Table {table}, PSO, {count} intervals, RMSE", printed, study.rmse)


def tinh_dieu_huong() -> Iterator[Row]:
    study = Study("frg", 1, 14, KMEANS_TABLE_3)
    yield study.row("Table VIII, 1975", 15365.8, study.fit(1975))
    yield study.row("Table IX, MSE", 25281, study.mse, "the table has 18932 for 18832 in 1989")
    chen = Study("frg", 1, equal(7))
    yield chen.row("Chen 1996, MSE", 407507, chen.mse, "printed from forecasts rounded to whole students")


def tinh_luong_thi() -> Iterator[Row]:
    for order, printed in enumerate((350.9, 203.9, 152.4, 156.2, 152.6, 157.4), 2):
        study = Study("hedge", order, hedged(7))
        yield study.row(f"Table 3, order {order}, RMSE", printed, study.rmse)
    for order, printed in enumerate((233.64, 97.4, 85, 102, 104.4, 104), 2):
        study = Study("hedge", order, hedged(14))
        yield study.row(f"Table 4, order {order}, RMSE", printed, study.rmse, "Table 2's last intervals are misprinted")


def li() -> Iterator[Row]:
    study = Study("tree", 3, 32)
    yield study.row("Table III, enrollments, RMSE", 216, study.rmse, "not reproduced", peeks=False)


SECTIONS = (tinh_dieu, tinh_dieu_swarms, khiabani, khiabani_swarms, tinh_dieu_huong, tinh_luong_thi, li)
DRAWN = {
    "Tinh and Dieu: time-variant groups on FCM intervals": (
        Study("tvfrg", 1, 7, TINH_DIEU_TABLE_2),
        140045.4**0.5,
    ),
    "Khiabani et al.: an adaptive time-variant window": (Study("atvf", 10, equal(7)), 455.67),
    "Tinh, Dieu and Huong: groups on k-means intervals": (
        Study("frg", 1, 14, KMEANS_TABLE_3),
        25281**0.5,
    ),
    "Tinh, Luong and Thi: hedge algebras": (Study("hedge", 2, hedged(7)), 350.9),
    "Li et al.: the relationship tree": (Study("tree", 3, 32), 216),
}
"""For the page: each paper's first setting, and the RMSE that it prints, or the root of its MSE."""


SAME_WITHIN = 0.01
_INTRODUCTION = """Each paper's in-sample figures are recomputed here on the University of Alabama's enrollments. Its
intervals come from the whole series, and except in Li et al. each figure also reads the value that it fits. The
forecast of a year uses only the years before it. An error counts as reproduced within 1%."""


def recompute(taiex_file: str | None, progress: Progress, report: Path | None = None) -> list[Row]:
    """The enrollments' tables, and with a file of daily closes, the TAIEX's. `report` gets the page that draws them."""
    check_targets([report] if report else [], expand([taiex_file]) if taiex_file else [])
    progress.watch_compiler()
    closes = read_closes(taiex_file, progress) if taiex_file else None
    daily = list(taiex_rows(closes)) if closes else []
    if report:
        write_whole(report, [draw(closes)])
    rows: list[Row] = []
    with progress.counting("recomputing", len(SECTIONS)) as advance:
        for section in SECTIONS:
            rows += section()
            advance(1)
    return rows + daily


def draw(closes: dict[date, float] | None) -> bytes:
    cards, years = (
        [card("In-sample, and forecast", _INTRODUCTION)],
        list(range(FIRST_YEAR, FIRST_YEAR + len(ENROLLMENTS))),
    )
    for name, (study, printed) in DRAWN.items():
        lines = {"the series": ENROLLMENTS, "in-sample": study.in_sample, "forecast": study.walk_forward}
        cards.append(_card(name, printed, study.rmse, years, lines))
    for year, printed in TABLE_2.items() if closes else ():
        days, values, training, forecasts = forecast_year(closes or {}, year)
        lines = {"the series": values[training - 1 :], "forecast": forecasts[training:]}
        ours = rmse(forecasts[training:], values[training:])
        cards.append(_card(f"Li et al. on the TAIEX of {year}", printed, ours, days[training - 1 :], lines))
    return page_of("The five papers", cards)


def _card(name: str, printed: float, ours: float, x: list[int] | list[date], lines: dict[str, Floats]) -> str:
    verdict = "reproduced" if abs(ours / printed - 1) < SAME_WITHIN else "not reproduced"
    values, count = lines["the series"], len(lines["forecast"])
    forecast, last = (rmse(own, values[-count:]) for own in (lines["forecast"], values[-count - 1 : -1]))
    text = f"The paper's RMSE is {printed:,.1f} and ours is {ours:,.1f}, so it is {verdict}. "
    text += f"The forecasts' RMSE is {forecast:,.1f}, and on the same values the last value's is {last:,.1f}."
    return card(name, text, series_figure(x, lines))


TABLE_2 = {2001: 113.10, 2002: 66.71, 2003: 52.24, 2004: 54.89}
TABLE_1 = ((6, 14, 4), (3, 9, 2), (3, 5, 1))
WORKED_DAY = date(2004, 12, 30)
KNOTS_2004 = partitioners.grid(5300, 7124, 8)
SETTINGS = Settings.of("tree", on="levels")


def read_closes(file: str, progress: Progress) -> dict[date, float]:
    ticks = Playlist(expand([file]), ReadOptions(timezone=DEFAULT_TIMEZONE), progress).frame()
    if (symbols := ticks["symbol"].n_unique()) > 1:
        raise DataError(f"{file} holds {symbols} symbols, and not the TAIEX alone")
    return dict(zip(ticks["ts"].dt.convert_time_zone(DEFAULT_TIMEZONE).dt.date(), ticks["price"], strict=True))


def forecast_year(closes: dict[date, float], year: int) -> tuple[list[date], Floats, int, Floats]:
    """Its days, their closes, how many of them train, and the forecast of each."""
    days = sorted(day for day in closes if day.year == year)
    training = sum(day.month <= 10 for day in days)
    if training < 180 or len(days) - training < 40 or (year == 2004 and WORKED_DAY not in closes):
        raise DataError(f"the file has {len(days)} days of {year}: the tables need daily TAIEX closes for 2001 to 2004")
    values, method = np.array([closes[day] for day in days]), Method(SETTINGS)
    search = Search(KNOTS_2004, []) if year == 2004 else method.search(values[:training], runs=1)
    return days, values, training, method.paths(search, values, training, 1)[:-1, 0]


def taiex_rows(closes: dict[date, float]) -> Iterator[Row]:
    errors = []
    for year, printed in TABLE_2.items():
        days, values, training, forecasts = forecast_year(closes, year)
        ours, last = (rmse(forecasts[training:], values[training:]), rmse(values[training - 1 : -1], values[training:]))
        errors.append((ours, last))
        note = "" if year == 2004 else "the paper gives no bounds; ours are centred on the training range"
        yield Row("tree", f"Table II, TAIEX {year}, RMSE", printed, ours, False, ours, last, note)
    worked = days.index(WORKED_DAY)
    yield Row("tree", "30 December 2004", 6086.37, float(forecasts[worked]), False, ours, last)
    model = paths_on(SETTINGS, KNOTS_2004, values[:worked], training)[1][0]
    groups = {int(group["key"]): group for group in model["rules"]["table"]}
    for order, counts in enumerate(TABLE_1, 1):
        group = groups.get(key_of(int(model["context"]["pattern"]), order), model["rules"]["empty"])
        found = group["down"], group["count"] - group["down"] - group["up"], group["up"]
        for trend, count, recomputed in zip(("down", "flat", "up"), counts, found, strict=True):
            yield Row("tree", f"Table I, order {order}, {trend}", count, float(recomputed), False, ours, last)
    ours, last = np.mean(errors, axis=0).tolist()
    yield Row("tree", "Table II, mean RMSE", 71.73, ours, False, ours, last, "follows from the years")
