"""One pass over the ticks, for one model or several."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import numpy as np

from stream_fts.backtest.peers import PEERS, Peer
from stream_fts.backtest.tally import Tally
from stream_fts.engine.engine import Engine, Forecasts
from stream_fts.engine.scores import of_breaks
from stream_fts.errors import DataError, UsageError
from stream_fts.methods.bank import OUTCOMES
from stream_fts.methods.settings import MODELS, Settings
from stream_fts.ticks import Ticks

RIVALS = (*MODELS, *PEERS)
CHUNK = 200_000


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Backtest:
    """`rivals` run on the same ticks from cold, with their default settings."""

    def __init__(self, engine: Engine, rivals: Iterable[str] = (), horizon: int = 1, workers: int = 1) -> None:
        self.engine, self.horizon, self._workers = engine, horizon, workers
        self._rivals: dict[str, Engine | Peer] = {}
        for name in rivals:
            if name not in RIVALS:
                raise UsageError(f"unknown model {name!r} to compare: choose from {', '.join(RIVALS)}")
            if name in PEERS:
                self._rivals[name] = Peer(name)
            elif name != engine.settings.model:
                self._rivals[name] = Engine(Settings.of(name, coverage=engine.settings.coverage), engine.capacity)
        self._tallies = {name: Tally(horizon) for name in (engine.settings.model, *self._rivals)}
        self._numbers: dict[str, int] = {}
        self._repartitions: Counter[str] = Counter()

    def run(self, batches: Iterable[Ticks]) -> Iterator[Forecasts]:
        size = CHUNK // (max(1, self.horizon // 4) * (10 if self._rivals else 1))
        with ThreadPoolExecutor(self._workers) as pool:
            for ticks in batches:
                for start in range(0, len(ticks), size):
                    yield self._step(ticks[start : start + size], pool)

    def _step(self, ticks: Ticks, pool: ThreadPoolExecutor) -> Forecasts:
        ours = self.engine.process(ticks, self.horizon, pool, self._workers)
        if len(ours.refused):
            raise DataError(f"over {self.engine.capacity:,} symbols are trading at once: raise --max-symbols")
        self._repartitions.update(repartition.outcome for repartition in ours.repartitions)
        known = [self._numbers.setdefault(name, len(self._numbers)) for name in ticks.names]
        numbers = np.array(known, np.int64)[ticks.codes]
        for name, tally in self._tallies.items():
            rival = self._rivals.get(name)
            if isinstance(rival, Peer):
                records, paths = rival.follow(ours, self.horizon)
            else:
                theirs = rival.process(ticks, self.horizon, pool, self._workers) if rival else ours
                records, paths = theirs.records, theirs.paths
            tally.make_room(len(self._numbers))
            tally.add(numbers, ticks.price, records, paths)
        return ours

    def results(self) -> dict[str, Any]:
        """What `--json` prints. Symbols come busiest first."""
        ours = self._tallies[self.engine.settings.model]
        scores = []
        for symbol, number in self._numbers.items():
            series = ours.series[number]
            row = {"symbol": symbol, "ticks": int(series["ticks"]), **self._figures(ours, number)}
            row |= {"steps_back": int(series["steps_back"]), "breaks": of_breaks(series["breaks"])}
            if self._rivals:
                row["comparison"] = [{"model": n, **self._figures(t, number)} for n, t in self._tallies.items()]
            scores.append(row)
        return {
            "settings": self.engine.settings.chosen(),
            "forecasts": int(ours.series["ticks"].sum()),
            "symbols": len(scores),
            "repartitions": {outcome: self._repartitions[outcome] for outcome in OUTCOMES},
            "scores": sorted(scores, key=lambda row: (-row["ticks"], row["symbol"])),
        }

    def _figures(self, tally: Tally, number: int) -> dict[str, Any]:
        steps = [vars(tally.score(number, s)) | asdict(tally.test(number, s)) for s in range(1, self.horizon + 1)]
        if self.horizon == 1:
            return steps[0]
        return steps[0] | {"horizon": [{"step": step, **figures} for step, figures in enumerate(steps, 1)]}
