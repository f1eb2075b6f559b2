"""The last forecast and the last mark that an engine made for each symbol. Both are part of its state."""

from collections.abc import Collection
from typing import Any

import numpy as np

from stream_fts.jit import Floats, Ints, Records
from stream_fts.marks.records import MARK
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.output import TicksWithRecords, concatenated, with_bands
from stream_fts.ticks import Ticks
from stream_fts.times import wall_micros


def last_forecasts(engine: Engine, symbols: Collection[str]) -> TicksWithRecords:
    """The last forecast of each of these symbols that has one."""
    held = [symbol for symbol in symbols if symbol in engine.slots]
    slots, scores = [engine.slots[symbol] for symbol in held], engine.scorer.records
    ahead = engine.forecasters.ahead
    messages = with_bands(scores["pending"][slots], ahead.latest(slots) if ahead else None)
    return _with_ticks(held, scores["ts"][slots], scores["price"][slots], messages)


def last_marks(engine: Engine, symbols: Collection[str]) -> TicksWithRecords:
    """The last mark of each of these that has one.

    A later trade does not remove it: its `seq` says which it followed.
    """
    parts = []
    for family in engine.families.by_name.values() if engine.families else ():
        held = [symbol for symbol in symbols if symbol in family.numbers and symbol in engine.slots]
        sent = family.members["last_sent"][[family.numbers[symbol] for symbol in held]]
        parts.append(_with_ticks(held, sent["ts"], sent["price"], sent["mark"]))
    return concatenated(parts) if parts else (Ticks.from_rows([]), np.empty(0, MARK))


def last_values(engine: Engine, symbol: str, zone: str) -> dict[str, Any]:
    """A symbol's last forecast and mark, for a page. `time` is in milliseconds on the zone's wall clock."""
    values = {}
    for kind, last in (("forecast", last_forecasts), ("mark", last_marks)):
        ticks, records = last(engine, [symbol])
        for time, price, record in zip(
            wall_micros(ticks.ts, zone).tolist(), ticks.price, records.tolist(), strict=True
        ):
            fields = zip(records.dtype.names or (), record, strict=True)
            values[kind] = dict(fields, time=time // 1000, price=float(price))
    return values


def _with_ticks(symbols: list[str], ts: Ints, price: Floats, records: Records) -> TicksWithRecords:
    rows = np.flatnonzero(records["seq"])
    return Ticks(symbols, rows, ts[rows], price[rows], np.zeros(len(rows))), records[rows]
