"""What every river forecaster here shares: one symbol's state, behind river's interface."""

from collections.abc import Sequence
from math import nan
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from river.time_series.base import Forecaster

from stream_fts.errors import UsageError
from stream_fts.jit import Floats, Ints
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.models.common.jobs import finish
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.state_store import NO_QUOTES, Columns, StateStore
from stream_fts.models.common.step import JOB_DUE
from stream_fts.models.settings import Settings
from stream_fts.state.snapshot import pack, unpack
from stream_fts.ticks import EARLIEST, LATEST, QUOTE_FIELDS, TAIPEI, quote_number, to_micros


class Outlook(NamedTuple):
    """What is expected of the next price. The interval and the probabilities are None until the model is `warm`."""

    forecast: float
    lower: float | None
    upper: float | None
    p_up: float | None
    p_down: float | None
    warm: bool


class Model(Forecaster):
    """A river forecaster of one symbol.

    A subclass sets `_name` to its name for `--model`. Its `__init__` stores each argument under the same name, as river
    requires, and then calls `_start`. The arguments are settings of the model.
    """

    _name: ClassVar[str]

    def _start(self) -> None:
        self._store = StateStore(Settings.of(self._name, **self._get_params()), capacity=1)
        self._store.open(0)
        self._states = self._store.states
        self._advance_one = self._store.compiled.advance_one
        self._next = self._states["latest"]["forecast"]
        self._ts = 0

    def learn_one(self, y: float, x: dict[Any, Any] | None = None) -> None:
        """Take in one price. `x` may hold the trade's `volume`, its time `ts`, and its quote.

        The quote is `bid`, `ask`, `bid_size` and `ask_size`. Other keys are ignored. A volume below zero, as a
        scaler in a pipeline may give, counts as unknown.
        """
        price, volume = float(y), 0.0
        bid = ask = bid_size = ask_size = nan
        if not -MAX_MAGNITUDE <= price <= MAX_MAGNITUDE:
            raise UsageError(f"a price is finite and at most {MAX_MAGNITUDE:g} in size, not {y!r}")
        if x:
            volume = float(x.get("volume") or 0.0)
            if not -MAX_MAGNITUDE <= volume <= MAX_MAGNITUDE:
                raise UsageError(f"a volume is finite and at most {MAX_MAGNITUDE:g} in size, not {volume!r}")
            volume = max(0.0, volume)
            if x.get("ts") is not None:
                self._ts = _micros(x["ts"])
            if "bid" in x:
                bid, ask, bid_size, ask_size = (_quoted(x.get(name)) for name in QUOTE_FIELDS)
        if self._advance_one(self._states, price, self._ts, volume, bid, ask, bid_size, ask_size) == JOB_DUE:
            self._store.repartition_now(0)
            self._store.finished.clear()
            self._advance_one(self._states, price, self._ts, volume, bid, ask, bid_size, ask_size)

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        """The next `horizon` prices: the last price until the model is warm, and 0 before any."""
        if horizon == 1:
            return self._next.tolist()  # type: ignore[no-any-return]
        if horizon < 0:
            raise UsageError(f"horizon must not be negative, not {horizon}")
        return self._store.look_ahead(0, horizon).tolist()  # type: ignore[no-any-return]

    def outlook(self) -> Outlook:
        """The forecast of the next price with its interval and its probabilities, as a backtest and the service give
        them.

        >>> from stream_fts.models import FTS
        >>> model = FTS()
        >>> _ = model.forecast_many([100, 101] * 500)
        >>> outlook = model.outlook()
        >>> round(outlook.forecast), outlook.lower <= 100 <= outlook.upper, outlook.p_down > 0.9
        (100, True, True)
        """
        latest = self._states["latest"][0]
        lower, upper, p_up, p_down = (float(latest[name]) if latest["warm"] else None for name in Outlook._fields[1:5])
        return Outlook(float(latest["forecast"]), lower, upper, p_up, p_down, bool(latest["warm"]))

    def forecast_many(
        self,
        prices: ArrayLike,
        *,
        volume: ArrayLike | None = None,
        ts: ArrayLike | None = None,
        bid: ArrayLike | None = None,
        ask: ArrayLike | None = None,
        bid_size: ArrayLike | None = None,
        ask_size: ArrayLike | None = None,
    ) -> Floats:
        """Learn the prices in order, and return the forecast made after each: element i is of price i + 1.

        The values are those of `learn_one` and `forecast(1)` in a loop.
        """
        price = _numbers("price", prices)
        count = len(price)
        sizes = np.zeros(count) if volume is None else _numbers("volume", volume).clip(0)
        times = np.full(count, self._ts) if ts is None else _times(ts)
        if not len(sizes) == len(times) == count:
            raise UsageError(f"{count} prices, {len(sizes)} volumes and {len(times)} times: lengths must match")
        out = np.empty(count, FORECAST)
        quotes = _quotes(count, bid=bid, ask=ask, bid_size=bid_size, ask_size=ask_size)
        columns = Columns(np.zeros(count, np.int64), price, times, sizes, quotes)
        finish(self._store.advance(columns, np.arange(count), out))
        self._store.finished.clear()
        self._ts = int(self._states["tape"]["ts"][0])
        return out["forecast"].copy()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds a versioned snapshot, so that it opens in later releases."""
        return {
            "params": self._get_params(),
            "snapshot": pack("", self._store.settings.chosen(), {"state": self._states[0]}),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state["params"])
        self._start()
        self._store.restore(0, unpack(state["snapshot"]))
        self._ts = int(self._states["tape"]["ts"][0])


def _micros(ts: object) -> int:
    try:
        if isinstance(ts, np.datetime64):
            return int(_times([ts])[0])
        return to_micros(ts.item() if isinstance(ts, np.generic) else ts, TAIPEI)
    except ValueError as error:
        raise UsageError(f"cannot read the time {ts!r}: {error}") from None


def _times(ts: ArrayLike | Sequence[object]) -> Ints:
    times = np.asarray(ts)
    if times.dtype.kind != "M":
        return np.array([_micros(time) for time in times.tolist()], np.int64)
    micros = times.astype("datetime64[us]").astype(np.int64)
    if not ((micros >= EARLIEST) & (micros <= LATEST)).all():
        raise UsageError("a time is missing or out of range")
    return micros


def _quoted(value: object) -> float:
    return np.nan if (signed_number := quote_number(value)) is None else signed_number


def _quotes(count: int, **columns: ArrayLike | None) -> Floats:
    if all(column is None for column in columns.values()):
        return NO_QUOTES
    quotes = np.full((count, len(columns)), np.nan)
    for index, (name, column) in enumerate(columns.items()):
        if column is not None:
            values = np.asarray(column, dtype=None if hasattr(column, "dtype") else object)
            if values.shape != (count,):
                raise UsageError(f"{count} prices and {name} of shape {values.shape}: lengths must match")
            quotes[:, index] = values if values.dtype.kind in "fiu" else list(map(_quoted, values.tolist()))
    return np.where(np.abs(quotes) <= MAX_MAGNITUDE, quotes, np.nan)


def _numbers(name: str, values: ArrayLike) -> Floats:
    numbers = np.array(values, np.float64)
    if numbers.ndim != 1:
        raise UsageError(f"expected one {name} a tick, not an array of shape {numbers.shape}")
    if not (valid := np.abs(numbers) <= MAX_MAGNITUDE).all():
        at = int(valid.argmin())
        raise UsageError(f"{name} {at} is {numbers[at]}: it must be finite and at most {MAX_MAGNITUDE:g} in size")
    return numbers
