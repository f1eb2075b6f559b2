"""What every river forecaster here shares: one symbol's state, behind river's interface."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from river.time_series.base import Forecaster

from stream_fts.core.state import FORECAST
from stream_fts.errors import UsageError
from stream_fts.jit import Floats, Ints
from stream_fts.limits import DEFAULT_TIMEZONE, MAX_MAGNITUDE
from stream_fts.runner.bank import Bank, Columns
from stream_fts.runner.driver import JOB_DUE
from stream_fts.runner.settings import Settings
from stream_fts.runner.snapshot import pack, unpack
from stream_fts.ticks import EARLIEST, LATEST, find_zone, to_micros

_ZONE = find_zone(DEFAULT_TIMEZONE)


class Model(Forecaster):
    """A river forecaster of one symbol. Subclasses store their arguments under their own names, then call `_start`."""

    _name: ClassVar[str]

    def _start(self) -> None:
        self._bank = Bank(Settings.of(self._name, **self._get_params()), capacity=1)
        self._bank.open(0)
        self._states = self._bank.states
        self._advance_one = self._bank.kernels.advance_one
        self._next = self._states["latest"]["forecast"]
        self._ts = 0

    def learn_one(self, y: float, x: dict[Any, Any] | None = None) -> None:
        """Take in one price. `x` may hold the trade's `volume` and its time `ts`; other keys are ignored."""
        price, volume = float(y), 0.0
        if not -MAX_MAGNITUDE <= price <= MAX_MAGNITUDE:
            raise UsageError(f"a price is finite and at most {MAX_MAGNITUDE:g} in size, not {y!r}")
        if x:
            volume = float(x.get("volume") or 0.0)
            if not 0 <= volume <= MAX_MAGNITUDE:
                raise UsageError(f"a volume is 0 to {MAX_MAGNITUDE:g}, not {volume!r}")
            if x.get("ts") is not None:
                self._ts = _micros(x["ts"])
        if self._advance_one(self._states, price, self._ts, volume) == JOB_DUE:
            self._bank.repartition_now(0)
            self._bank.finished.clear()
            self._advance_one(self._states, price, self._ts, volume)

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        """The next `horizon` prices: the last price until the model is warm, and 0 before any."""
        if horizon == 1:
            return self._next.tolist()  # type: ignore[no-any-return]
        if horizon < 0:
            raise UsageError(f"horizon must not be negative, not {horizon}")
        return self._bank.look_ahead(0, horizon).tolist()  # type: ignore[no-any-return]

    def forecast_many(
        self, prices: ArrayLike, *, volume: ArrayLike | None = None, ts: ArrayLike | None = None
    ) -> Floats:
        """Learn the prices in order, and return the forecast made after each: element i is of price i + 1.

        The values are those of `learn_one` and `forecast(1)` in a loop.
        """
        price = _numbers("price", prices, -MAX_MAGNITUDE)
        count = len(price)
        sizes = np.zeros(count) if volume is None else _numbers("volume", volume, 0.0)
        times = np.full(count, self._ts) if ts is None else _times(ts)
        if not len(sizes) == len(times) == count:
            raise UsageError(f"{count} prices, {len(sizes)} volumes and {len(times)} times: lengths must match")
        out = np.empty(count, FORECAST)
        self._bank.advance_now(Columns(np.zeros(count, np.int64), price, times, sizes), np.arange(count), out)
        self._bank.finished.clear()
        self._ts = int(self._states["tape"]["ts"][0])
        return out["forecast"].copy()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds a versioned snapshot, so that it opens in later releases."""
        return {
            "params": self._get_params(),
            "snapshot": pack("", self._bank.settings, self._states.tobytes()),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state["params"])
        self._start()
        self._states[:] = np.frombuffer(unpack(state["snapshot"]).body, self._states.dtype)
        self._ts = int(self._states["tape"]["ts"][0])


def _micros(ts: object) -> int:
    try:
        if isinstance(ts, np.datetime64):
            return int(_times([ts])[0])
        return to_micros(ts.item() if isinstance(ts, np.generic) else ts, _ZONE)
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


def _numbers(name: str, values: ArrayLike, lowest: float) -> Floats:
    numbers = np.array(values, np.float64)
    if numbers.ndim != 1:
        raise UsageError(f"expected one {name} a tick, not an array of shape {numbers.shape}")
    valid = (numbers >= lowest) & (numbers <= MAX_MAGNITUDE)
    if not valid.all():
        at = int(valid.argmin())
        raise UsageError(f"{name} {at} is {numbers[at]}: it must be from {lowest:g} to {MAX_MAGNITUDE:g}")
    return numbers
