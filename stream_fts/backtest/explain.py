"""`explain`: a pipeline over files with no sink, or a saved state, and then what its models have learned."""

from dataclasses import dataclass, replace
from itertools import chain

from msgspec import UNSET, UnsetType

from stream_fts.errors import UsageError
from stream_fts.marks.explanation import MarkExplanation, describe_mark
from stream_fts.marks.settings import Marking
from stream_fts.models.common.explanation import Explanation
from stream_fts.models.explain import explain
from stream_fts.models.settings import ModelOptions
from stream_fts.options import StateOptions
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.pipeline import Pipeline
from stream_fts.pipeline.start import Start
from stream_fts.progress import Progress
from stream_fts.sources.files.locate import expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.state.statefile import is_state_file
from stream_fts.ticks import matches


@dataclass(frozen=True)
class SymbolExplanation(Explanation):
    """The explanation of one symbol's model, and of its mark."""

    symbol: str
    model: str
    ticks: int
    mark: MarkExplanation | UnsetType


def trained_engine(
    files: list[str],
    model: ModelOptions,
    state: StateOptions,
    marking: Marking | None,
    reading: ReadOptions,
    progress: Progress,
) -> Engine:
    """An engine that has learned the files. A lone state file in their place is loaded."""
    progress.watch_compiler()
    paths = expand(files)
    if len(paths) == 1 and is_state_file(paths[0]):
        if state.load_state:
            raise UsageError(f"{paths[0]} is a state file, and so is --load-state: give one")
        state = replace(state, load_state=paths.pop())
    if not paths and not state.load_state:
        raise UsageError("give a file of ticks, or a state saved by backtest --save-state")
    start = Start.of(model, state, marking)
    stored = start.warm_start
    engine = Engine(
        start.settings, start.max_symbols, marking=marking or (Marking() if stored.families and not paths else None)
    )
    selected = (snapshot for symbol, snapshot in stored.symbols.items() if matches(symbol, reading.symbol))
    for snapshot in chain(selected, stored.families.values()):
        engine.restore(snapshot)
    if paths:
        Pipeline(engine, warn=progress.warn).run(map(Batch.of, Playlist(paths, reading, progress.say)))
    if not engine.slots:
        raise UsageError(f"{start.source} holds no symbol{' that matches --symbol' if reading.symbol else ''}")
    return engine


def explain_busiest(engine: Engine, most_symbols: int, most_rules: int) -> list[SymbolExplanation]:
    counts, model, explanations = engine.counts(), engine.settings.model, []
    for symbol in sorted(counts, key=lambda symbol: -counts[symbol])[:most_symbols]:
        family = engine.families.holding(symbol) if engine.families else None
        parts, mark = (
            vars(explain(engine.state(symbol), model, most_rules)),
            describe_mark(family, symbol) if family else UNSET,
        )
        explanations.append(SymbolExplanation(**parts, symbol=symbol, model=model, ticks=counts[symbol], mark=mark))
    return explanations
