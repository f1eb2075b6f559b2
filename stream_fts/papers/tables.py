"""All the papers' tables, in order."""

from datetime import date
from pathlib import Path

from stream_fts.disk import check_targets
from stream_fts.errors import DataError
from stream_fts.limits import DEFAULT_TIMEZONE
from stream_fts.papers import enrollments, taiex
from stream_fts.papers.page import write_papers
from stream_fts.papers.study import Row
from stream_fts.progress import Progress
from stream_fts.sources.files.locate import expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.times import TAIPEI


def recompute(taiex_file: str | None, progress: Progress, report: Path | None = None) -> list[Row]:
    """The enrollments' tables, and with a file of daily closes, the TAIEX's. `report` gets the page that draws them."""
    check_targets([report] if report else [], expand([taiex_file]) if taiex_file else [])
    progress.watch_compiler()
    closes = _closes(taiex_file, progress) if taiex_file else None
    daily = list(taiex.rows(closes)) if closes else []
    if report:
        write_papers(report, closes)
    rows: list[Row] = []
    with progress.counting("recomputing", len(enrollments.SECTIONS)) as advance:
        for section in enrollments.SECTIONS:
            rows += section()
            advance(1)
    return rows + daily


def _closes(file: str, progress: Progress) -> dict[date, float]:
    closes: dict[date, float] = {}
    for ticks in Playlist(expand([file]), ReadOptions(timezone=DEFAULT_TIMEZONE), progress):
        if len(ticks.names) > 1:
            raise DataError(f"{file} holds {len(ticks.names)} symbols, and not the TAIEX alone")
        days = (time.astimezone(TAIPEI).date() for time in ticks.datetimes())
        closes.update(zip(days, ticks.price.tolist(), strict=True))
    return closes
