"""Training on files, or opening a saved state, to tell what was learned."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from msgspec import UNSET, UnsetType

from stream_fts.core.words import Explanation
from stream_fts.engine.engine import Engine
from stream_fts.errors import UsageError
from stream_fts.files.locate import expand
from stream_fts.files.options import ReadOptions
from stream_fts.files.playlist import Playlist
from stream_fts.marks.settings import PREFIX, Marking
from stream_fts.marks.words import MarkExplanation, describe
from stream_fts.progress import Progress
from stream_fts.runner.explain import explain
from stream_fts.start import Start, is_state_file
from stream_fts.ticks import matches


@dataclass(frozen=True)
class Told(Explanation):
    """One symbol's model in words."""

    symbol: str
    model: str
    ticks: int
    mark: MarkExplanation | UnsetType


def train(
    files: list[str], start_from: Callable[[Path | None], Start], reading: ReadOptions, progress: Progress
) -> Engine:
    """An engine that has learned the files. A lone state file among them goes to `start_from`."""
    progress.watch_compiler()
    paths = expand(files)
    start = start_from(paths.pop() if len(paths) == 1 and is_state_file(paths[0]) else None)
    if not paths and start.source is None:
        raise UsageError("give a file of ticks, or a state saved by backtest --save-state")
    has_families = not paths and any(name.startswith(PREFIX) for name in start.seeds)
    engine = Engine(start.settings, start.max_symbols, marking=start.marking or (Marking() if has_families else None))
    for symbol, snapshot in start.seeds.items():
        if symbol.startswith(PREFIX) or matches(symbol, reading.symbols):
            engine.restore(snapshot)
    for ticks in Playlist(paths, reading, progress.say) if paths else ():
        engine.process(ticks)
    if not engine.slots:
        raise UsageError(f"{start.source} holds no symbol{' that matches --symbol' if reading.symbols else ''}")
    return engine


def tell(engine: Engine, most_symbols: int, most_rules: int) -> list[Told]:
    """The busiest symbols' models."""
    counts, model = engine.counts(), engine.settings.model
    busiest = sorted(counts, key=lambda symbol: -counts[symbol])[:most_symbols]
    told = []
    for symbol in busiest:
        family = engine.marker.holding(symbol) if engine.marker else None
        words, mark = explain(engine.state(symbol), model, most_rules), describe(family, symbol) if family else UNSET
        told.append(Told(**vars(words), symbol=symbol, model=model, ticks=counts[symbol], mark=mark))
    return told
