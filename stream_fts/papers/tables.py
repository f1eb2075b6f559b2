"""All the papers' tables, in order."""

from datetime import date

from stream_fts.errors import DataError
from stream_fts.papers import enrollments, taiex
from stream_fts.papers.study import Row
from stream_fts.progress import Progress
from stream_fts.sources.files.locate import expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.ticks import to_datetime


def recompute(taiex_file: str | None, progress: Progress) -> list[Row]:
    """The enrollments' tables, and with a file of daily closes, the TAIEX's."""
    progress.watch_compiler()
    daily = list(taiex.rows(_closes(taiex_file, progress))) if taiex_file else []
    rows: list[Row] = []
    with progress.counting("recomputing", len(enrollments.SECTIONS)) as advance:
        for section in enrollments.SECTIONS:
            rows += section()
            advance(1)
    return rows + daily


def _closes(file: str, progress: Progress) -> dict[date, float]:
    closes: dict[date, float] = {}
    for ticks in Playlist(expand([file]), ReadOptions(timezone="UTC"), progress.say):
        if len(ticks.names) > 1:
            raise DataError(f"{file} holds {len(ticks.names)} symbols, and not the TAIEX alone")
        closes |= {to_datetime(ts).date(): p for ts, p in zip(ticks.ts.tolist(), ticks.price.tolist(), strict=True)}
    return closes
