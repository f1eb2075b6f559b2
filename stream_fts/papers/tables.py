"""All the papers' tables in order, and the page that draws each one's series, figures and forecasts.

`enrollments` has most. Li et al. also have the daily TAIEX: rules from January to October, and forecasts for the rest.
"""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np

from stream_fts.disk import check_targets, write_whole
from stream_fts.errors import DataError
from stream_fts.fitting.method import Method, Search, paths_on
from stream_fts.fitting.page import card, page_of, series_figure
from stream_fts.fuzzy import partitioners
from stream_fts.fuzzy.groups import key_of
from stream_fts.jit import Floats
from stream_fts.limits import DEFAULT_TIMEZONE
from stream_fts.models.settings import Settings
from stream_fts.papers.enrollments import DRAWN, ENROLLMENTS, FIRST_YEAR, SECTIONS, Row, rmse
from stream_fts.progress import Progress
from stream_fts.sources.files.locate import expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist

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
