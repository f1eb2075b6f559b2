"""Ticks, forecasts and marks to messages: as JSON a batch at a time, or as the objects of `stream_fts.messages`."""

import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import cache, lru_cache
from typing import Any

import msgspec
import numpy as np
import orjson

from stream_fts.codec.decode import Decoder, QuotedTick
from stream_fts.codec.texts import Texts, copy_bytes
from stream_fts.jit import Bytes, Ints, Records, kernel
from stream_fts.marks.families import MarkRow
from stream_fts.marks.records import MARK
from stream_fts.messages import Forecast, Mark, Message
from stream_fts.pipeline.batch import band_fields
from stream_fts.ticks import CLOCK, Ticks
from stream_fts.times import EPOCH, to_datetime

_AS_COLUMNS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z
_FORECAST, _MARK = ("forecast", "lower", "upper", "p_up", "p_down", "warm"), ("mark", "lower", "upper")
_COMMA = ord(",")


class _PlainTick(msgspec.Struct, gc=False):
    symbol: str
    ts: datetime
    price: float
    volume: float | None


class _Clock(msgspec.Struct, tag_field="event", tag="clock", omit_defaults=True):
    ts: datetime
    family: str = ""


def encode_ticks(ticks: Ticks) -> list[bytes]:
    volumes = [volume or None for volume in ticks.volume.tolist()]
    # msgspec writes a datetime as the text that it would read.
    times: Iterator[Any] = map(EPOCH.__add__, ticks.ts.view("timedelta64[us]").tolist())
    if ticks.quotes is None:
        structs: Iterator[Any] = map(_PlainTick, ticks.symbols(), times, ticks.price.tolist(), volumes)
    else:
        columns = ticks.price.tolist(), *ticks.quotes.T.tolist()
        prices, *quotes = ([None if math.isnan(value) else value for value in column] for column in columns)
        structs = map(QuotedTick, ticks.symbols(), times, prices, volumes, *quotes)
    messages = list(map(msgspec.json.encode, structs))
    for name, column in (ticks.features or {}).items():
        label, values = orjson.dumps(name), map(orjson.dumps, column.tolist())
        messages = [
            b"%b,%b:%b}" % (message[:-1], label, value) for message, value in zip(messages, values, strict=True)
        ]
    for row in ticks.clock_rows().tolist():
        family = ticks.names[ticks.codes[row]].removeprefix(CLOCK)
        messages[row] = msgspec.json.encode(_Clock(to_datetime(int(ticks.ts[row])), family))
    return messages


def encode_forecasts(ticks: Ticks, records: Records, model: str) -> Texts:
    return _messages(ticks, records, _FORECAST, f',"model":"{model}"', band_fields(records))


def encode_marks(ticks: Ticks, records: Records) -> Texts:
    return _messages(ticks, records, _MARK, "", ())


def _messages(
    ticks: Ticks, records: Records, fields: tuple[str, ...], constant: str, further: tuple[str, ...]
) -> Texts:
    """orjson writes whole columns, with NaN as null and every other float so that it reads back exactly.

    Interleaving those into messages takes no Python object for a value, and so a third of the time.
    """
    columns = records["seq"], ticks.ts.view("datetime64[us]"), ticks.price, *map(records.__getitem__, fields + further)
    values = Texts.of([orjson.dumps(column.copy(), option=_AS_COLUMNS) for column in columns])
    symbols, labels = list(map(orjson.dumps, ticks.names)), _labels(fields, constant, further)
    size = len(values.data) + len(ticks) * (len(labels.data) + max(map(len, symbols), default=0))
    data, bounds = np.empty(size, np.uint8), np.zeros(len(ticks) + 1, np.int64)
    end = _interleave(*labels, *Texts.of(symbols), np.ascontiguousarray(ticks.codes), *values, data, bounds)
    return Texts(data[:end], bounds)


@cache
def _labels(fields: tuple[str, ...], constant: str, further: tuple[str, ...]) -> Texts:
    """What stands before each value, and after the last. `constant` comes between the fields and the further ones."""
    labels = ['{"symbol":', *(f',"{name}":' for name in ("seq", "ts", "price", *fields, *further)), "}"]
    labels[-1 - len(further)] = constant + labels[-1 - len(further)]
    return Texts.of([label.encode() for label in labels])


@kernel
def _interleave(
    labels: Bytes,
    label_bounds: Ints,
    symbols: Bytes,
    symbol_bounds: Ints,
    codes: Ints,
    values: Bytes,
    cursors: Ints,
    out: Bytes,
    bounds: Ints,
) -> int:
    """`values` are JSON arrays whose items hold no comma. Both they and their bounds, `cursors`, are used up."""
    columns, at = len(cursors) - 1, 0
    for column in range(columns):
        values[cursors[column + 1] - 1] = _COMMA
    for row in range(len(codes)):
        at = copy_bytes(out, at, labels, 0, label_bounds[1])
        at = copy_bytes(out, at, symbols, symbol_bounds[codes[row]], symbol_bounds[codes[row] + 1])
        for column in range(columns):
            at = copy_bytes(out, at, labels, label_bounds[column + 1], label_bounds[column + 2])
            source, target, size = values[cursors[column] + 1 :], out[at:], 0
            for i in range(len(source)):
                if source[i] == _COMMA:
                    size = i
                    break
                target[i] = source[i]
            at, cursors[column] = at + size, cursors[column] + 1 + size
        at = bounds[row + 1] = copy_bytes(out, at, labels, label_bounds[columns + 1], label_bounds[columns + 2])
    return at


def load_codec_kernels() -> None:
    encode_marks(Decoder(UTC).decode(Texts.of([])).ticks, np.empty(0, MARK))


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
