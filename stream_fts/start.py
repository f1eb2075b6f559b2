"""What a run starts from: a model's settings, and the snapshots of a state file."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from stream_fts.engine import statefile
from stream_fts.engine.engine import Engine
from stream_fts.errors import DataError, UsageError
from stream_fts.limits import MAX_SYMBOLS
from stream_fts.marks.settings import Marking
from stream_fts.runner.bank import Submit
from stream_fts.runner.settings import Settings


@dataclass(frozen=True)
class Start:
    """The settings of a run, and `seeds`: snapshots by symbol, from the file `source`."""

    settings: Settings
    max_symbols: int = MAX_SYMBOLS
    seeds: dict[str, bytes] = field(default_factory=dict)
    source: Path | None = None
    marking: Marking | None = None
    origin: statefile.Origin | None = None

    @classmethod
    def of(
        cls,
        *,
        load_state: Path | None = None,
        max_symbols: int = MAX_SYMBOLS,
        marking: Marking | None = None,
        **chosen: Any,
    ) -> Self:
        """From the model's options, where None means the default. A state file's settings are the defaults."""
        given = settings_among(**chosen)
        if load_state is None:
            return cls(Settings.of(**given), max_symbols, marking=marking)
        try:
            stored, seeds, origin = statefile.decode(load_state.read_bytes())
        except DataError as error:
            raise DataError(f"{load_state}: {error}") from None
        if stored and given.get("model", stored.model) == stored.model:
            given = stored.chosen() | given
        settings = Settings.of(**given)
        if stored and settings != stored:
            raise UsageError(
                f"{load_state} was saved with other settings ({settings.differences(stored)}): "
                "leave those options out, or start without --load-state"
            )
        return cls(settings, max_symbols, seeds, load_state, marking, origin)

    def engine(self, submit: Submit | None = None) -> Engine:
        return Engine(self.settings, self.max_symbols, submit, self.seeds, self.marking)


def settings_among(without: Iterable[str] | None = None, **chosen: Any) -> dict[str, Any]:
    """The arguments of `Settings.of` that the model's options give."""
    given = {name: value for name, value in chosen.items() if value is not None}
    for part in without or ():
        if part not in ("tree", "groups", "linear"):
            raise UsageError(f"--without is tree, groups or linear, not {part!r}")
        given[part] = False
    return given


def is_state_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(statefile.MAGIC)) == statefile.MAGIC
