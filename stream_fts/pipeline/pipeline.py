"""The pipeline. A backtest, `explain` and every way to serve run this, each with its own source, sinks and store.

A source is any iterable of `Batch`. A caller that can block gives it to `Pipeline.run`. The service must not block, and
so awaits the same `Pipeline.steps` for each batch: see `server.service.Service.process`.

To add an output, write a function that takes an `Output`, and put it among the `sinks` where the pipeline is made.
`MissingFeatures` is a short example.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeAlias

import numpy as np

from stream_fts.errors import DataError
from stream_fts.jit import Mask
from stream_fts.models.common.stage import Steps, finish
from stream_fts.pipeline.batch import LEARNED, NO_TRADE, TOO_MANY_SYMBOLS, Batch, Output, Rejection, Workspace
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.threads import Workers, ahead
from stream_fts.progress import SILENT
from stream_fts.state.snapshot import unpack
from stream_fts.ticks import Ticks
from stream_fts.times import MINUTE, to_datetime

RESENT_WITHIN = MINUTE
"""What a vendor sends again on a new connection is its last few trades."""
Sink: TypeAlias = Callable[[Output], None]
"""It is called with the output of each batch, in order."""


class AlreadyLearnedError(DataError):
    """The input begins before the end of a loaded state."""


def find_overlap(ticks: Ticks, end_of: Callable[[str], int | None], live_since: int | None) -> tuple[Mask, str]:
    """Each symbol's rows up to its first that is later than its end, and a warning if one lies before that end.

    `end_of` gives None for a symbol that has gone on from its loaded state.

    A vendor's feed that is `live_since` some time is no replay of the past. So there a trade that is long before the
    end, or later than that time, is new, and shows that the end was stamped wrongly.
    """
    rows, warning = np.zeros(len(ticks), bool), ""
    for code in np.flatnonzero(np.bincount(ticks.codes)).tolist():
        if (end := end_of(symbol := ticks.names[code])) is None:
            continue
        trades = np.flatnonzero((ticks.codes == code) & ~np.isnan(ticks.price))
        ts = ticks.ts[trades]
        is_earlier = ts < end if live_since is None else (end - RESENT_WITHIN <= ts) & (ts < min(end, live_since))
        rows[trades] = np.logical_and.accumulate(is_earlier | (ts == end))
        if len(trades) and (first := int(ticks.ts[trades[0]])) < end and not warning:
            times = (f"{to_datetime(ts):%Y-%m-%d %H:%M:%S} UTC" for ts in (first, end))
            warning = "{} begins at {}, and its loaded state runs to {}, so ticks would be learned twice".format(
                symbol, *times
            )
    return rows, warning


class Store(Protocol):
    """A write-ahead log: a recording, or the journal in the state topic. Its owner decides when to take a
    checkpoint."""

    def before_batch(self, names: list[str]) -> None:
        """Take the snapshots that a checkpoint still needs of these symbols, before anything of them changes."""

    def append(self, batch: Batch) -> None:
        """Keep the ticks that the engine is about to learn, so that they can be replayed after a crash."""


@dataclass
class Pipeline:
    """An engine, where its output goes, and the choices in which the commands differ."""

    engine: Engine
    sinks: Sequence[Sink] = ()
    store: Store | None = None
    symbols: tuple[str, ...] = ()
    """The globs of `--symbol`. Without any, all are selected."""
    on_too_many_symbols: Literal["raise", "reject"] = "reject"
    on_already_learned: Literal["warn", "drop", "raise"] = "warn"
    """For ticks that are no later than the end of their symbol's loaded state."""
    learned_until: dict[str, int] = field(default_factory=dict)
    """That end, for symbols that the engine holds already. Those of its warm start need no entry."""
    live_since: int | None = None
    """For a vendor's feed, the stamp of the moment at which it was opened."""
    warn: Callable[[str], None] = SILENT.warn
    workers: Workers | None = None
    _warned_of: set[str] = field(default_factory=set)

    def run(self, source: Iterable[Batch]) -> None:
        """Process a source to its end. With workers, later batches are forecast while the sinks take this one."""

        def forecast(batch: Batch) -> tuple[Batch, Workspace]:
            return finish(self._forecast(batch))

        begun = ahead(forecast, source) if self.workers else (forecast(batch) for batch in source)
        with closing(begun):
            for batch, work in begun:
                self._deliver(batch, work.output())

    def steps(self, batch: Batch) -> Steps[Output]:
        """Process one batch."""
        batch, work = yield from self._forecast(batch)
        return self._deliver(batch, work.output())

    def _forecast(self, batch: Batch) -> Steps[tuple[Batch, Workspace]]:
        if self.store:
            self.store.before_batch(batch.ticks.names)
        # 1. Select the symbols.
        batch = batch.selected(self.symbols)
        # 2. Drop the trades that come a second time, on another channel.
        batch = batch.deduplicated(self.engine.deduplicator)
        # 3. Deal with what the loaded state has already learned.
        batch = self._without_learned(batch)
        # 4. Log the ticks, before any is learned.
        if self.store:
            self.store.append(batch)
        # 5. Forecast, mark and score.
        return batch, (yield from self.engine.steps(batch.ticks, self.workers))

    def _deliver(self, batch: Batch, output: Output) -> Output:
        if self.engine.settings.source and self.engine.forecasters.models.gave_no_number(output.slots):
            cause = f"the model {self.engine.settings.model} predicted a change that is not finite"
            self._warn_once("not finite", f"{cause}. Each such forecast is the last price")
        # 6. Hand the output to the sinks.
        output = self._account_for(batch, output)
        for sink in self.sinks:
            sink(output)
        return output

    def _without_learned(self, batch: Batch) -> Batch:
        stored, slots = self.engine.warm_start.symbols, self.engine.slots
        if not (stored or self.learned_until) or not any(
            name in (self.learned_until if name in slots else stored) for name in batch.ticks.names
        ):
            return batch
        rows, warning = find_overlap(batch.ticks, self._end_of_loaded_state, self.live_since)
        if self.on_already_learned == "drop":
            batch = batch.pass_over(rows, LEARNED)
        elif warning and self.on_already_learned == "raise":
            raise AlreadyLearnedError(warning)
        elif warning:
            self._warn_once(LEARNED, warning)
        for symbol in batch.ticks.traded() if self.learned_until else ():
            self.learned_until.pop(symbol, None)
        return batch

    def _end_of_loaded_state(self, symbol: str) -> int | None:
        """The time of the symbol's last trade in the loaded state, or None once it has gone on from there."""
        if symbol in self.engine.slots:
            return self.learned_until.get(symbol)
        snapshot = self.engine.warm_start.symbols.get(symbol)
        return int(unpack(snapshot).parts["state"]["tape"]["ts"][0]) if snapshot else None

    def _account_for(self, batch: Batch, output: Output) -> Output:
        """Tell the sinks of every message that gave no forecast."""
        passed_over, rejected = batch.passed_over, batch.rejected
        if len(output.no_trades):
            passed_over = passed_over + [(batch.origins[row], NO_TRADE) for row in output.no_trades.tolist()]
        if len(output.refused):
            cause = f"over {self.engine.capacity:,} symbols are trading at once: raise --max-symbols"
            if self.on_too_many_symbols == "raise":
                raise DataError(cause)
            self._warn_once(TOO_MANY_SYMBOLS, f"{cause}. Until then new ones are refused")
            rejected = rejected + [
                (batch.origins[row], Rejection(TOO_MANY_SYMBOLS, cause)) for row in output.refused.tolist()
            ]
        return output._replace(rejected=rejected, passed_over=passed_over) if rejected or passed_over else output

    def _warn_once(self, kind: str, text: str) -> None:
        if kind not in self._warned_of:
            self._warned_of.add(kind)
            self.warn(text)


PATIENCE = 1000
"""Trades in a row."""


class MissingFeatures:
    """A sink that warns once of each feature that live messages lack. In a file that is an error."""

    def __init__(self, names: tuple[str, ...], warn: Callable[[str], None]) -> None:
        self._trades_without, self._warn = dict.fromkeys(names, 0), warn

    def __call__(self, output: Output) -> None:
        self.count(output.ticks)

    def count(self, trades: Ticks) -> None:
        for name, before in list(self._trades_without.items()):
            present = np.flatnonzero(np.isfinite(trades.feature(name)))
            self._trades_without[name] = len(trades) - 1 - int(present[-1]) if len(present) else before + len(trades)
            if self._trades_without[name] >= PATIENCE:
                del self._trades_without[name]
                self._warn(
                    f"{PATIENCE:,} trades in a row have had no number for the feature {name!r}, and were forecast "
                    "without it: check the field's name, and give publish the same --feature"
                )
