"""Forecasts and marks as the objects of `stream_fts.messages`, with no JSON between."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from stream_fts.codec.latest import Message
from stream_fts.jit import Records
from stream_fts.marks.families import MarkRow
from stream_fts.messages import Forecast, Mark
from stream_fts.pipeline.output import band_fields
from stream_fts.ticks import Ticks
from stream_fts.times import to_datetime

_time = lru_cache(16)(to_datetime)
_set = object.__setattr__
_FIELDS = {kind: set(kind.model_fields) for kind in (Forecast, Mark)}
"""The messages are frozen, so they can share these."""


def as_forecasts(ticks: Ticks, records: Records, model: str) -> list[Forecast]:
    forecasts, further = [], band_fields(records)
    for row, (seq, forecast, lower, upper, p_up, p_down, warm, *rest) in enumerate(records.tolist()):
        if not warm:
            lower = upper = p_up = p_down = None
        fields = {
            "symbol": ticks.names[ticks.codes.item(row)],
            "seq": seq,
            "ts": _time(ticks.ts.item(row)),
            "price": ticks.price.item(row),
            "forecast": forecast,
            "lower": lower,
            "upper": upper,
            "p_up": p_up,
            "p_down": p_down,
            "warm": warm,
            "model": model,
        }
        bands = {}
        if further:
            bands = {
                name: None if math.isnan(own) else own for name, own in zip(further, rest[-len(further) :], strict=True)
            }
        forecasts.append(_unchecked(Forecast, fields, bands))
    return forecasts


def as_marks(rows: Iterable[MarkRow]) -> list[Mark]:
    marks = []
    for symbol, stamp, price, (seq, mark, lower, upper) in rows:
        fields = {
            "symbol": symbol,
            "seq": seq,
            "ts": _time(stamp),
            "price": price,
            "mark": mark,
            "lower": lower,
            "upper": upper,
        }
        if math.isnan(lower):
            fields["lower"] = fields["upper"] = None
        marks.append(_unchecked(Mark, fields, None))
    return marks


def _unchecked(kind: type[Message], fields: dict[str, Any], extra: dict[str, Any] | None) -> Message:
    """What `model_construct` does for a class without defaults, in a fifth of its time."""
    message = object.__new__(kind)
    _set(message, "__dict__", fields)
    _set(message, "__pydantic_fields_set__", _FIELDS[kind] | extra.keys() if extra else _FIELDS[kind])
    _set(message, "__pydantic_extra__", extra)
    _set(message, "__pydantic_private__", None)
    return message
