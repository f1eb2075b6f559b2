"""One pass over the ticks, for one model or several."""

import os
from collections import Counter
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from msgspec import UNSET

from stream_fts.backtest.peers import PEERS, Peer
from stream_fts.backtest.result import ModelScore, Overall, OverallMarks, Result, Step, SymbolScore
from stream_fts.backtest.tally import Tally
from stream_fts.engine.batch import Forecasts
from stream_fts.engine.engine import Engine
from stream_fts.engine.scores import Breaks
from stream_fts.engine.threads import ahead
from stream_fts.errors import DataError, UsageError
from stream_fts.runner.bank import NO_PATHS, OUTCOMES
from stream_fts.runner.catalogue import MODELS
from stream_fts.runner.settings import Settings
from stream_fts.ticks import Ticks

RIVALS = (*MODELS, *PEERS)
CHUNK = 100_000


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Contest:
    """An engine and its rivals, scored on the same ticks.

    `rivals` are river forecasters by name, with None for one that is built in. They start cold.
    """

    def __init__(self, engine: Engine, rivals: Mapping[str, Any], horizon: int = 1, workers: int = 1) -> None:
        self.engine, self.horizon, self._workers = engine, horizon, workers
        self._rivals: dict[str, Engine | Peer] = {}
        for name, model in rivals.items():
            if model is None and name not in RIVALS:
                raise UsageError(f"unknown model {name!r} to compare: choose from {', '.join(RIVALS)}")
            if model is not None and name == engine.settings.model:
                raise UsageError(f"{name!r} is the name of the model being tested: give yours another")
            if model is not None or name in PEERS:
                self._rivals[name] = Peer(name, model)
            elif name != engine.settings.model:
                self._rivals[name] = Engine(Settings.of(name, coverage=engine.settings.coverage), engine.capacity)
        self.chunk = CHUNK // (max(1, horizon // 4) * (10 if self._rivals else 1))
        """How many ticks to give it at a time."""
        self._tallies = {name: Tally(horizon) for name in (engine.settings.model, *self._rivals)}
        self._marks, self._marks_sent = Tally(1) if engine.marker else None, 0
        self.no_trades = 0
        self.warning: str | None = None
        self._numbers: dict[str, int] = {}
        self._repartitions: Counter[str] = Counter()

    def run(self, chunks: Iterable[Ticks]) -> Generator[Forecasts, None, None]:
        """With several workers, a chunk is forecast while the caller fetches the next and scores the last."""
        with ThreadPoolExecutor(self._workers) as pool:
            forecast = partial(self._forecast, pool=pool)
            with closing(ahead(forecast, chunks) if self._workers > 1 else (forecast(own) for own in chunks)) as made:
                for ours in made:
                    self._tally(ours, pool)
                    yield ours

    def _forecast(self, ticks: Ticks, pool: ThreadPoolExecutor) -> Forecasts:
        if not self.warning and (overlap := self.engine.overlap(ticks)):
            self.warning = overlap.warning
        ours = self.engine.process(ticks, self.horizon, pool, self._workers)
        if len(ours.refused):
            raise DataError(f"over {self.engine.capacity:,} symbols are trading at once: raise --max-symbols")
        return ours

    def _tally(self, ours: Forecasts, pool: ThreadPoolExecutor) -> None:
        self._repartitions.update(repartition.outcome for repartition in ours.repartitions)
        ticks, self.no_trades = ours.ticks, self.no_trades + ours.no_trades
        for name in ticks.present():
            self._numbers.setdefault(name, len(self._numbers))
        known = [self._numbers.get(name, -1) for name in ticks.names]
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
        if self._marks and ours.marks:
            self._marks_sent += ours.marks.count
            self._marks.make_room(len(self._numbers))
            self._marks.add(numbers, ticks.price, ours.records, NO_PATHS, ours.stood)

    def result(self) -> Result:
        for rival in self._rivals.values():
            if isinstance(rival, Peer):
                rival.check()
        scores = sorted(map(self._score, self._numbers), key=lambda score: (-score.ticks, score.symbol))
        repartitions = {outcome: self._repartitions[outcome] for outcome in OUTCOMES}
        forecasts = sum(score.ticks for score in scores)
        marked = Overall.of([score.marks for score in scores if score.marks])
        marks = OverallMarks(**vars(marked), sent=self._marks_sent) if self._marks else UNSET
        return Result(
            self.engine.settings.chosen(), forecasts, len(scores), repartitions, Overall.of(scores), scores, marks
        )

    def _score(self, symbol: str) -> SymbolScore:
        ours, number = self._tallies[self.engine.settings.model], self._numbers[symbol]
        series, models = ours.series[number], self._tallies if self._rivals else {}
        return SymbolScore(
            **self._figures(ours, number),
            symbol=symbol,
            ticks=int(series["ticks"]),
            steps_back=int(series["steps_back"]),
            breaks=Breaks.of(series["breaks"]),
            comparison=[ModelScore(**self._figures(own, number), model=name) for name, own in models.items()] or UNSET,
            marks=self._marks.figures(number) if self._marks else UNSET,
        )

    def _figures(self, tally: Tally, number: int) -> dict[str, Any]:
        steps = [vars(tally.figures(number, step)) for step in range(1, self.horizon + 1)]
        horizon = [Step(**figures, step=step) for step, figures in enumerate(steps, 1)] if self.horizon > 1 else UNSET
        return steps[0] | {"horizon": horizon}
