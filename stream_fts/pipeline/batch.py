"""A batch of ticks on its way through the pipeline: the `Batch` that a source gives, and the `Output` for the sinks.

Live, and in a `Stream`, a batch is often one tick, and then each call into numpy costs as much as its forecast. So the
usual case, in which every row is a trade that is accepted, makes as few as it can.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from stream_fts.jit import Floats, Ints, Layout, Mask, Records
from stream_fts.marks.families import Marks, Sent
from stream_fts.models.ahead.store import bands_layout
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.stage import NO_FEATURES, NO_PATHS, NO_QUOTES, Columns, Pending
from stream_fts.models.settings import Settings
from stream_fts.pipeline.deduplication import Deduplicator
from stream_fts.pipeline.scorer import ERROR
from stream_fts.state.snapshot import describe_layout, layout_from
from stream_fts.ticks import Ticks, is_clock, matches

NO_TRADE, REPEAT, NOT_SELECTED, LEARNED = "no trade", "repeat", "not selected", "already learned"
"""Why the pipeline passes over a tick."""
TOO_MANY_SYMBOLS = "too_many_symbols"
"""Why it rejects one."""


class Rejection(NamedTuple):
    """Why a message is a dead letter: a label for the metric, and words for a person."""

    reason: str
    detail: str


@dataclass(slots=True)
class Batch:
    """Ticks in order. Messages are known by their index, and one message may hold several ticks, or none."""

    ticks: Ticks
    origins: Sequence[int]
    """The message of each tick."""
    rejected: list[tuple[int, Rejection]] = field(default_factory=list)
    """The messages that are bad input."""
    passed_over: list[tuple[int, str]] = field(default_factory=list)
    """The valid messages that are not to be forecast, each with the reason."""
    tags: Floats | None = None
    """A row for each message. If its trade may come twice, the channel and the day's total volume; otherwise zeros."""
    messages: Sequence[bytes | None] = ()
    """The messages themselves, at least if the decoder rejected any."""

    @classmethod
    def of(cls, ticks: Ticks) -> Self:
        """A batch from a source that has no messages, such as a file."""
        return cls(ticks, range(len(ticks)))

    def pass_over(self, rows: Mask, reason: str) -> Self:
        if not rows.any():
            return self
        origins = np.array(self.origins)
        passed_over = self.passed_over + [(origin, reason) for origin in origins[rows].tolist()]
        return replace(self, ticks=self.ticks[~rows], origins=origins[~rows].tolist(), passed_over=passed_over)

    def reject(self, rejections: dict[int, Rejection]) -> Self:
        """Reject these rows."""
        kept, origins = np.ones(len(self.ticks), bool), np.array(self.origins)
        kept[list(rejections)] = False
        rejected = self.rejected + [(self.origins[row], rejection) for row, rejection in rejections.items()]
        return replace(self, ticks=self.ticks[kept], origins=origins[kept].tolist(), rejected=rejected)

    def selected(self, globs: tuple[str, ...]) -> Self:
        """Pass over the symbols that `--symbol` leaves out."""
        if not globs:
            return self
        left_out = [not (matches(name, globs) or is_clock(name)) for name in self.ticks.names]
        return self.pass_over(self.ticks.of_symbols(left_out), NOT_SELECTED)

    def deduplicated(self, deduplicator: Deduplicator) -> Self:
        """Pass over the trades that have already come on another channel."""
        if self.tags is None:
            return self
        tags = self.tags if self.origins == range(len(self.tags)) else self.tags[self.origins]
        return self.pass_over(deduplicator.duplicates(self.ticks, tags), REPEAT)


NO_ROWS: Ints = np.empty(0, np.int64)


TicksWithRecords: TypeAlias = tuple[Ticks, Records]
"""Forecasts or marks, each beside its tick."""
REFUSED, QUOTE, ZERO = -1, -2, -3
"""In place of a slot: no room for the row's symbol; a quote or a clock; a price of zero that meant no trade."""
_BY_ROW = "ticks", "slots", "forecasts", "paths", "errors", "mark_errors", "bands"
_NO_ERRORS = np.zeros((0, 1), ERROR)


class Repartition(NamedTuple):
    """How a symbol's repartition ended, and the first tick that this applies to."""

    symbol: str
    seq: int
    outcome: str


class Output(NamedTuple):
    """The first fields have a row for each trade that was forecast, in the order of the input."""

    ticks: Ticks
    slots: Ints
    """Where the engine holds the trade's symbol."""
    forecasts: Records
    """`FORECAST` records: what is expected of the symbol's next trade."""
    paths: Floats
    """With a horizon, the forecast of each step ahead."""
    errors: Records
    """`ERROR` records, a column for each step: how the forecasts of this trade fared."""
    mark_errors: Records
    """With marks, one such column for the mark that stood before the trade."""
    marks: Marks | None
    repartitions: list[Repartition]
    expired: list[str]
    """The symbols that were dropped to make room for new ones."""
    bands: Records | None = None
    """With `--ahead`, the further fields of each forecast."""
    challenged: Sequence[str] = ()
    """Those that a new symbol's tick would have dropped, whether or not it was believed. Their state has changed."""
    refused: Ints = NO_ROWS
    """The rows of the input for whose symbols there was no room."""
    no_trades: Ints = NO_ROWS
    """The rows of the input whose price of zero meant that there was no trade."""
    rejected: Sequence[tuple[int, Rejection]] = ()
    passed_over: Sequence[tuple[int, str]] = ()
    """These two are the batch's, with all that the pipeline has added to them."""

    def messages(self) -> Records:
        """The forecasts with all their fields."""
        return with_bands(self.forecasts, self.bands)


@cache
def _side_by_side(first: Layout, second: Layout) -> Layout:
    described = describe_layout(first)
    later = ([name, first.itemsize + offset, *rest] for name, offset, *rest in describe_layout(second)["fields"])
    return layout_from({"size": first.itemsize + second.itemsize, "fields": [*described["fields"], *later]})


def with_bands(forecasts: Records, bands: Records | None) -> Records:
    if bands is None:
        return forecasts
    parts = (np.ascontiguousarray(own).view(np.uint8).reshape(-1, own.itemsize) for own in (forecasts, bands))
    return np.hstack(list(parts)).view(_side_by_side(forecasts.dtype, bands.dtype))[:, 0]


def band_fields(messages: Records) -> tuple[str, ...]:
    """The names of the fields that `with_bands` has added."""
    return (messages.dtype.names or ())[len(FORECAST.names or ()) :]


def concatenated(parts: list[TicksWithRecords]) -> TicksWithRecords:
    if len(parts) == 1:
        return parts[0]
    # As bytes, numpy copies records in one move and not field by field.
    records = np.frombuffer(bytearray().join([records.tobytes() for _, records in parts]), parts[0][1].dtype)
    return Ticks.joined([ticks for ticks, _ in parts]), records


class Workspace:
    """Every array has a row for each row of the input."""

    def __init__(self, ticks: Ticks, slots: Ints, horizon: int, settings: Settings, *, with_marks: bool) -> None:
        self.ticks, self.slots, self._with_marks, count = ticks, slots, with_marks, len(slots)
        quotes, self.quote_rows = NO_QUOTES, NO_ROWS
        if ticks.quotes is not None:
            quotes, self.quote_rows = np.ascontiguousarray(ticks.quotes), np.isnan(ticks.price).nonzero()[0]
            slots[self.quote_rows] = QUOTE
        features = ticks.feature_columns(settings.features) if settings.features else NO_FEATURES
        self.columns = Columns(slots, ticks.price, ticks.ts, ticks.volume, quotes, features)
        self.forecasts, self.errors = np.empty(count, FORECAST), np.zeros((count, horizon), ERROR)
        self.paths: Floats = np.empty((count, horizon)) if horizon > 1 else NO_PATHS
        self.bands = np.empty(count, bands_layout(settings.ahead)) if settings.ahead else None
        self.mark_errors: Records = np.zeros((count, 1), ERROR) if with_marks else _NO_ERRORS
        self.marks: list[Sent] = []
        self.marking: Pending | None = None
        """Workers' making of those marks, which the output must wait for."""
        self.repartitions: list[Repartition] = []
        self.expired: list[str] = []
        self.challenged: list[str] = []
        self.has_zeros = self.has_refusals = False

    def trades(self, rows: Ints) -> Ints:
        """These rows without the quotes."""
        return rows[self.slots[rows] != QUOTE] if len(self.quote_rows) else rows

    def note_zeros(self, trades: Ints) -> None:
        """Take the slots from those whose price the model took for no trade."""
        self.slots[trades[self.forecasts["no_trade"][trades]]], self.has_zeros = ZERO, True

    def without_zeros(self, rows: Ints) -> Ints:
        return rows[self.slots[rows] != ZERO] if self.has_zeros else rows

    def output(self) -> Output:
        if self.marking:
            self.marking.result()
        marks = Marks(self.marks) if self._with_marks else None
        arrays = self.slots, self.forecasts, self.paths, self.errors, self.mark_errors
        whole = Output(self.ticks, *arrays, marks, self.repartitions, self.expired, self.bands, self.challenged)
        if not (self.has_zeros or self.has_refusals or len(self.quote_rows)):
            return whole
        kept, refused, no_trades = (
            self.slots >= 0,
            np.flatnonzero(self.slots == REFUSED),
            np.flatnonzero(self.slots == ZERO),
        )
        by_row = {name: own[kept] for name in _BY_ROW if (own := getattr(self, name)) is not None and len(own)}
        return whole._replace(**by_row, refused=refused, no_trades=no_trades)
