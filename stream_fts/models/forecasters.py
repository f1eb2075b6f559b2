"""Each symbol's whole forecaster: its model, and the stages that the settings add after it."""

from itertools import chain

from stream_fts.jit import Floats, Ints, Record, Records
from stream_fts.models.ahead.store import AheadStore
from stream_fts.models.common.stage import NO_PATHS, Columns, Steps, Submit
from stream_fts.models.common.state_store import StateStore
from stream_fts.models.settings import Settings
from stream_fts.models.user_features.store import FeatureStore
from stream_fts.state.snapshot import Snapshot


class Forecasters:
    """The forecasters of up to `capacity` symbols, each in a numbered slot. A stage that is not used has no state."""

    def __init__(self, settings: Settings, capacity: int, submit: Submit | None = None) -> None:
        self.settings, self.models = settings, StateStore(settings, capacity, submit)
        self.features = FeatureStore(settings, capacity, submit) if settings.features else None
        self.ahead = AheadStore(settings, capacity) if settings.ahead else None
        stages: dict[str, FeatureStore | AheadStore | None] = {"features": self.features, "ahead": self.ahead}
        self._later_stages = {part: stage for part, stage in stages.items() if stage}

    def open(self, slot: int) -> None:
        self.models.open(slot)
        for stage in self._later_stages.values():
            stage.open(slot)

    def close(self, slot: int) -> None:
        self.models.close(slot)
        for stage in self._later_stages.values():
            stage.close(slot)

    def restore(self, slot: int, snapshot: Snapshot) -> None:
        """Fill an empty slot. A stage that the snapshot lacks starts afresh."""
        self.models.restore(slot, snapshot)
        for part, stage in self._later_stages.items():
            if part in snapshot.parts:
                snapshot.fill(part, stage.states[slot : slot + 1])
            stage.open(slot)

    def parts(self, slot: int) -> dict[str, Record]:
        """The records of a snapshot."""
        return {"state": self.models.states[slot]} | {
            part: own.states[slot] for part, own in self._later_stages.items()
        }

    def advance(self, columns: Columns, rows: Ints, out: Records, paths: Floats = NO_PATHS) -> Steps[None]:
        """Forecast the next trade of each row."""
        steps = self.models.advance(columns, rows, out, paths)
        return (
            (job for job in chain(steps, self.features.advance(columns, rows, out, paths))) if self.features else steps
        )

    def latest(self) -> Records:
        """Each slot's standing FORECAST, as a view."""
        return (self.features or self.models).states["latest"]
