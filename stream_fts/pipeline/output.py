"""What the engine makes of a batch of ticks, and the pipeline gives to each sink."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from stream_fts.jit import Floats, Ints, Layout, Records
from stream_fts.marks.families import Marks
from stream_fts.models.common.record import FORECAST
from stream_fts.pipeline.batch import Rejection
from stream_fts.state.fields import describe_layout, layout_from
from stream_fts.ticks import Ticks

NO_ROWS: Ints = np.empty(0, np.int64)


TicksWithRecords: TypeAlias = tuple[Ticks, Records]
"""Forecasts or marks, each beside its tick."""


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
    """Those that `with_bands` has added."""
    return (messages.dtype.names or ())[len(FORECAST.names or ()) :]


def concatenated(parts: list[TicksWithRecords]) -> TicksWithRecords:
    if len(parts) == 1:
        return parts[0]
    # As bytes, numpy copies records in one move and not field by field.
    records = np.frombuffer(bytearray().join([records.tobytes() for _, records in parts]), parts[0][1].dtype)
    return Ticks.joined([ticks for ticks, _ in parts]), records
