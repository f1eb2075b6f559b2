"""What a run starts from: the settings of the model and of marks, and the snapshots of a state file."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from stream_fts.errors import DataError, UsageError
from stream_fts.limits import MAX_SYMBOLS
from stream_fts.marks.settings import Marking
from stream_fts.models.common.jobs import Submit
from stream_fts.models.common.state_store import check_file
from stream_fts.models.settings import ModelOptions, Settings
from stream_fts.options import StateOptions
from stream_fts.pipeline.edits import retuned
from stream_fts.pipeline.engine import Engine
from stream_fts.state import statefile
from stream_fts.state.snapshot import Snapshots


@dataclass(frozen=True)
class Start:
    """All that is needed to make an engine. `warm_start` and `origin` come from the file `source`."""

    settings: Settings
    max_symbols: int = MAX_SYMBOLS
    marking: Marking | None = None
    source: Path | None = None
    warm_start: Snapshots = field(default_factory=Snapshots)
    origin: statefile.Origin | None = None

    @classmethod
    def of(
        cls, model: ModelOptions, state: StateOptions, marking: Marking | None, *, will_forecast: bool = True
    ) -> Self:
        """A state file's settings are the defaults, and the options may not contradict them.

        Features and horizons come after the model, so a state goes on with others, which start afresh.
        """
        given, path = model.given(), state.load_state
        if path is None:
            (settings := Settings.of(**given)).warn_of_no_effect(given)
            return cls(check_file(settings), state.max_symbols, marking)
        try:
            chosen, snapshots, origin = statefile.decode(path.read_bytes())
            stored = Settings.stored(chosen) if chosen else None
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        settings = Settings.of(**stored.under(given) if stored else given)
        if stored and settings != stored == replace(settings, features=stored.features, ahead=stored.ahead):
            kinds = snapshots.symbols, snapshots.families
            snapshots = Snapshots(*({name: retuned(own, settings) for name, own in kind.items()} for kind in kinds))
        elif stored and settings != stored:
            way_out = (
                f"give {stored.model}.py as it was"
                if stored.source not in ("", settings.source)
                else "leave those options out"
            )
            raise UsageError(
                f"{path} was saved with other settings ({settings.differences(stored)}): "
                f"{way_out}, or start without --load-state"
            )
        return cls(
            check_file(settings) if will_forecast else settings, state.max_symbols, marking, path, snapshots, origin
        )

    def engine(self, submit: Submit | None = None, horizon: int = 1) -> Engine:
        return Engine(self.settings, self.max_symbols, submit, self.warm_start, self.marking, horizon)
