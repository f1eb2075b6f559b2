"""`explain`: a pipeline over files with no sink, or a saved state, and then what its models have learned."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from msgspec import UNSET, UnsetType

from stream_fts.errors import UsageError
from stream_fts.marks.explanation import MarkExplanation, describe_mark
from stream_fts.marks.settings import Marking
from stream_fts.models.explanations.forecast import ForecastExplanation
from stream_fts.models.settings import ModelOptions
from stream_fts.options import InputOptions, MarkOptions, StateOptions
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.pipeline import Pipeline
from stream_fts.pipeline.start import Start
from stream_fts.progress import Progress
from stream_fts.sources.files.locate import expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.state.statefile import is_state_file
from stream_fts.ticks import Ticks, matches, rows_by_code
from stream_fts.times import find_zone, to_micros


@dataclass(frozen=True)
class SymbolExplanation(ForecastExplanation):
    """The explanation of one symbol's model, and of its mark."""

    symbol: str
    model: str
    ticks: int
    mark: MarkExplanation | UnsetType


def trained_engine(
    files: list[str],
    model: ModelOptions,
    state: StateOptions,
    marked: MarkOptions,
    reading: InputOptions,
    at: str | None,
    progress: Progress,
) -> Engine:
    """An engine that has learned the files, up to `at`. A lone state file in their place is loaded."""
    progress.watch_compiler()
    paths = expand(files)
    if len(paths) == 1 and is_state_file(paths[0]):
        if state.load_state:
            raise UsageError(f"{paths[0]} is a state file, and so is --load-state: give one")
        state = replace(state, load_state=paths.pop())
    if not paths and not state.load_state:
        raise UsageError("give a file of ticks, or a state saved by backtest --save-state")
    if at and not paths:
        raise UsageError("--at needs the ticks, since a saved state holds only its last moment")
    start = Start.of(model, state, marked, will_forecast=bool(paths))
    stored = start.warm_start
    engine = Engine(
        start.settings,
        start.max_symbols,
        marking=start.marking or (Marking() if stored.families and not paths else None),
    )
    selected = (snapshot for symbol, snapshot in stored.symbols.items() if matches(symbol, reading.symbol))
    for snapshot in chain(selected, stored.families.values()):
        engine.restore(snapshot)
    if paths:
        options = ReadOptions.for_run(reading, start)
        ticks = Playlist(paths, options, progress)
        Pipeline(engine, warn=progress.warn).run(map(Batch.of, up_to(ticks, at, options.zone, engine) if at else ticks))
    if not engine.slots:
        if at:
            raise UsageError(f"no trade comes by {at}")
        raise UsageError(f"{start.source} holds no symbol{' that matches --symbol' if reading.symbol else ''}")
    return engine


def up_to(batches: Iterable[Ticks], at: object, zone: str, engine: Engine) -> Iterator[Ticks]:
    """Leave out what comes after a time, or after each symbol's tick of that `seq`. `engine` is the one being fed."""
    seq, time = seq_or_time(at, zone)
    for ticks in batches:
        while seq and len(ticks):
            # A zero that means no trade takes no `seq`, so a symbol may need more rows than were reckoned.
            counts, is_trade = engine.counts(), ~np.isnan(ticks.price)
            wanted = np.zeros(len(ticks), bool)
            for rows in rows_by_code(ticks.codes):
                left = seq - counts.get(ticks.names[ticks.codes[rows[0]]], 0)
                wanted[rows] = np.cumsum(is_trade[rows]) - is_trade[rows] < left
            if not wanted.any():
                break
            yield ticks[wanted]
            ticks = ticks[~wanted]
        if not seq:
            yield ticks[ticks.ts <= time]


def seq_or_time(at: object, zone: str) -> tuple[int, int]:
    """A tick's number, or else 0 and a time."""
    is_number = re.fullmatch(r"-?\d{1,9}", str(at))  # An epoch has more digits.
    if is_number and int(str(at)) > 0:
        return int(str(at)), 0
    with suppress(ValueError):
        if not is_number:
            return 0, to_micros(at, find_zone(zone))
    raise UsageError(f"at is a tick's seq, from 1, or a time such as '2025-01-06 09:30', not {at!r}")


def explain_busiest(engine: Engine, most_symbols: int, most_rules: int) -> list[SymbolExplanation]:
    counts, model, explanations = engine.counts(), engine.settings.model, []
    # Symbols that were stopped at one `seq` tie, and the busiest got there first.
    for symbol in sorted(counts, key=lambda name: (-counts[name], engine.last_trade_time(name)))[:most_symbols]:
        family = engine.families.holding(symbol) if engine.families else None
        parts = vars(engine.explain(symbol, most_rules))
        mark = describe_mark(family, symbol) if family else UNSET
        explanations.append(SymbolExplanation(**parts, symbol=symbol, model=model, ticks=counts[symbol], mark=mark))
    return explanations
