"""What every river forecaster here shares: one symbol's state, behind river's interface."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from river.time_series.base import Forecaster

from stream_fts.errors import UsageError
from stream_fts.jit import Floats, Ints
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.stage import JOB_DUE, NO_QUOTES, Columns, finish
from stream_fts.models.explanations.forecast import explain
from stream_fts.models.forecasters import Forecasters
from stream_fts.models.settings import Settings, defaults
from stream_fts.state.snapshot import pack, unpack
from stream_fts.ticks import QUOTE_FIELDS, TICK_NUMBERS, Ticks, feature_number, quote_number
from stream_fts.times import TAIPEI, to_micros

if TYPE_CHECKING:
    from stream_fts.models.explanations.frames import Inspection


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

    A subclass is a dataclass whose fields are the model's settings. It sets `_name` to its name for `--model`.
    """

    _name: ClassVar[str]

    def __post_init__(self) -> None:
        settings, usual = Settings.of(self._name, **(chosen := self._get_params())), defaults(self._name)
        settings.warn_of_no_effect({name: value for name, value in chosen.items() if value != usual.get(name)})
        vars(self).update({name: usual[name] for name in chosen if chosen[name] is None and name != "features"})
        self._forecasters = Forecasters(settings, capacity=1)
        self._forecasters.open(0)
        self._store, self._features = self._forecasters.models, self._forecasters.settings.features
        self._states = self._store.states
        self._advance_one = self._store.compiled.advance_one
        self._next = self._forecasters.latest()["forecast"]
        self._ts = 0

    def learn_one(self, y: float, x: dict[Any, Any] | None = None) -> None:
        """Take in one price. `x` may hold the trade's `volume`, its time `ts`, its quote and its features.

        The quote is `bid`, `ask`, `bid_size` and `ask_size`. Other keys are ignored. A volume below zero, as a
        scaler in a pipeline may give, counts as unknown.
        """
        price, volume = float(y), 0.0
        bid = ask = bid_size = ask_size = np.nan
        if not -MAX_MAGNITUDE <= price <= MAX_MAGNITUDE:
            raise UsageError(f"a price is finite and at most {MAX_MAGNITUDE:g} in size, not {y!r}")
        if x:
            volume = float(x.get("volume") or 0.0)
            if not -MAX_MAGNITUDE <= volume <= MAX_MAGNITUDE:
                raise UsageError(f"a volume is finite and at most {MAX_MAGNITUDE:g} in size, not {volume!r}")
            volume = max(0.0, volume)
            if x.get("ts") is not None:
                self._ts = _micros(x["ts"])
            if "bid" in x or self._features:  # Without a bid, the rest of a quote can only serve as features.
                bid, ask, bid_size, ask_size = (
                    np.nan if (number := quote_number(x.get(name))) is None else number for name in QUOTE_FIELDS
                )
        if self._features:
            row, quote = np.zeros(1, np.int64), np.array([[bid, ask, bid_size, ask_size]])
            features = {name: np.array([feature_number((x or {}).get(name))]) for name in self._features}
            self._advance(Ticks([""], row, row + self._ts, np.array([price]), np.array([volume]), quote, features))
            return
        while self._advance_one(self._states, price, self._ts, volume, bid, ask, bid_size, ask_size) == JOB_DUE:
            self._store.come_due(0)
            self._store.finished.clear()

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        """The next `horizon` prices: the last price until the model is warm, and 0 before any."""
        if horizon == 1:
            return self._next.tolist()  # type: ignore[no-any-return]
        if horizon < 0:
            raise UsageError(f"horizon must not be negative, not {horizon}")
        path = self._store.look_ahead(0, horizon)
        if self._features:
            path += self._next[0] - self._states["latest"]["forecast"][0]
            path[:1] = self._next[0]
        return path.tolist()  # type: ignore[no-any-return]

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
        latest = self._forecasters.latest()[0]
        lower, upper, p_up, p_down = (float(latest[name]) if latest["warm"] else None for name in Outlook._fields[1:5])
        return Outlook(float(latest["forecast"]), lower, upper, p_up, p_down, bool(latest["warm"]))

    def explain(self) -> "Inspection":
        """Its sets and rules as frames, a plot of the sets, and what each part adds to its last forecast.

        >>> from stream_fts.models import FTS
        >>> model = FTS()
        >>> _ = model.forecast_many([100, 101] * 500)
        >>> inside = model.explain()
        >>> inside.sets["peak"].to_list(), round(inside.contributions["value"].sum() - inside.forecast, 9) == 0
        ([-1.0, 0.0, 1.0], True)
        """
        from stream_fts.models.explanations.frames import Inspection  # It needs polars.

        return Inspection(explain(self._forecasters, 0, None), self._forecasters.settings.on)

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
        features: Mapping[str, ArrayLike] | None = None,
    ) -> Floats:
        """Learn the prices in order, and return the forecast made after each: element i is of price i + 1.

        The values are those of `learn_one` and `forecast(1)` in a loop. `features` gives a column by its name, as
        a dict or a frame does. A feature that is named as one of the other keywords may be given in either place.
        """
        price = _numbers("price", prices)
        count = len(price)
        given = {"volume": volume, "bid": bid, "ask": ask, "bid_size": bid_size, "ask_size": ask_size}
        given |= {
            name: _column(name, features) for name in self._features if name != "price" and given.get(name) is None
        }
        sizes = np.zeros(count) if given["volume"] is None else _numbers("volume", given["volume"]).clip(0)
        times = np.full(count, self._ts) if ts is None else _times(ts)
        if not len(sizes) == len(times) == count:
            raise UsageError(f"{count} prices, {len(sizes)} volumes and {len(times)} times: lengths must match")
        quotes = _quotes(count, {name: given[name] for name in QUOTE_FIELDS})
        own = {
            name: _cells(count, name, given[name], feature_number)
            for name in self._features
            if name not in TICK_NUMBERS
        }
        return self._advance(Ticks([""], np.zeros(count, np.int64), times, price, sizes, quotes, own))

    def _advance(self, ticks: Ticks) -> Floats:
        out, quotes = np.empty(len(ticks), FORECAST), NO_QUOTES if ticks.quotes is None else ticks.quotes
        columns = Columns(
            ticks.codes, ticks.price, ticks.ts, ticks.volume, quotes, ticks.feature_columns(self._features)
        )
        finish(self._forecasters.advance(columns, np.arange(len(ticks)), out))
        self._store.finished.clear()
        self._ts = int(self._states["tape"]["ts"][0])
        return out["forecast"].copy()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds a versioned snapshot, so that it opens in later releases."""
        snapshot = pack("", self._store.settings.chosen(), self._forecasters.parts(0))
        return {"params": self._get_params(), "snapshot": snapshot}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An argument that an earlier release did not have takes its default."""
        type(self).__init__(self, **state["params"])
        self._forecasters.restore(0, unpack(state["snapshot"]))
        self._ts = int(self._states["tape"]["ts"][0])


def _column(name: str, features: Mapping[str, ArrayLike] | None) -> ArrayLike:
    if features is None or name not in features:
        raise UsageError(f"the feature {name!r} is not there: give its column in features=")
    return features[name]


def _cells(count: int, name: str, column: ArrayLike | None, read: Callable[[Any], float | None]) -> Floats:
    """A number for each price, with NaN for none. `read` is for cells that numpy does not hold as numbers."""
    if (values := np.asarray(column, None if hasattr(column, "dtype") else object)).shape != (count,):
        raise UsageError(f"{count} prices and {name} of shape {values.shape}: lengths must match")
    return np.array(values if values.dtype.kind in "fiu" else list(map(read, values.tolist())), float)


def _micros(ts: object) -> int:
    try:
        return to_micros(ts, TAIPEI)
    except ValueError as error:
        raise UsageError(f"cannot read the time {ts!r}: {error}") from None


def _times(ts: ArrayLike) -> Ints:
    # numpy brings a list's times to their finest unit, in which some may not fit.
    is_mixed = isinstance(ts, Sequence) and len({getattr(time, "dtype", None) for time in ts}) > 1
    times = np.asarray(ts, object if is_mixed else None)
    if times.ndim != 1:
        raise UsageError(f"expected one time a tick, not an array of shape {times.shape}")
    if times.dtype.kind != "M":
        return np.array(list(map(_micros, times if times.dtype.kind == "m" else times.tolist())), np.int64)
    for extreme in (times.min(), times.max()) if len(times) else ():
        _micros(extreme)  # It raises unless all are in range. A NaT anywhere makes both NaT.
    return times.astype("datetime64[us]").astype(np.int64)


def _quotes(count: int, columns: dict[str, ArrayLike | None]) -> Floats | None:
    if all(column is None for column in columns.values()):
        return None
    unknown = np.full(count, np.nan)
    quotes = np.column_stack(
        [unknown if own is None else _cells(count, name, own, quote_number) for name, own in columns.items()]
    )
    return np.where(np.abs(quotes) <= MAX_MAGNITUDE, quotes, np.nan)


def _numbers(name: str, values: ArrayLike) -> Floats:
    numbers = np.array(values, np.float64)
    if numbers.ndim != 1:
        raise UsageError(f"expected one {name} a tick, not an array of shape {numbers.shape}")
    if not (valid := np.abs(numbers) <= MAX_MAGNITUDE).all():
        at = int(valid.argmin())
        raise UsageError(f"{name} {at} is {numbers[at]}: it must be finite and at most {MAX_MAGNITUDE:g} in size")
    return numbers
