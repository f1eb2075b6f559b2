"""All the papers' tables in order, and the page that draws each one's series, figures and forecasts."""

from datetime import date
from pathlib import Path

from stream_fts.disk import check_targets, write_whole
from stream_fts.fitting.page import card, page_of, series_figure
from stream_fts.jit import Floats
from stream_fts.papers import taiex
from stream_fts.papers.enrollments import DRAWN, ENROLLMENTS, FIRST_YEAR, SECTIONS, Row, rmse
from stream_fts.progress import Progress
from stream_fts.sources.files.locate import expand

SAME_WITHIN = 0.01
_INTRODUCTION = """Each paper's in-sample figures are recomputed here on the University of Alabama's enrollments. Its
intervals come from the whole series, and except in Li et al. each figure also reads the value that it fits. The
forecast of a year uses only the years before it. An error counts as reproduced within 1%."""


def recompute(taiex_file: str | None, progress: Progress, report: Path | None = None) -> list[Row]:
    """The enrollments' tables, and with a file of daily closes, the TAIEX's. `report` gets the page that draws them."""
    check_targets([report] if report else [], expand([taiex_file]) if taiex_file else [])
    progress.watch_compiler()
    closes = taiex.read_closes(taiex_file, progress) if taiex_file else None
    daily = list(taiex.rows(closes)) if closes else []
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
    for year, printed in taiex.TABLE_2.items() if closes else ():
        days, values, training, forecasts = taiex.forecast_year(closes or {}, year)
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
