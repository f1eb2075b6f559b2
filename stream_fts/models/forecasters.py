"""Each symbol's whole forecaster: its model, and the stages that the settings add after it."""

from stream_fts.jit import Floats, Ints, Record, Records
from stream_fts.models.common.jobs import Steps, Submit
from stream_fts.models.common.stage import NO_PATHS, Columns
from stream_fts.models.common.state_store import StateStore
from stream_fts.models.settings import Settings
from stream_fts.models.user_features.store import FeatureStore
from stream_fts.state.snapshot import Snapshot


class Forecasters:
    """Those of up to `capacity` symbols, each in a numbered slot. A stage that is not asked for has no state."""

    def __init__(self, settings: Settings, capacity: int, submit: Submit | None = None) -> None:
        self.settings, self.models = settings, StateStore(settings, capacity, submit)
        self.features = FeatureStore(settings, capacity, submit) if settings.features else None
        self._later_stages = {"features": self.features} if self.features else {}

    def open(self, slot: int) -> None:
        for stage in (self.models, *self._later_stages.values()):
            stage.open(slot)

    def close(self, slot: int) -> None:
        for stage in (self.models, *self._later_stages.values()):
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
        stages = {"state": self.models, **self._later_stages}
        return {part: stage.states[slot] for part, stage in stages.items()}

    def advance(self, columns: Columns, rows: Ints, out: Records, paths: Floats = NO_PATHS) -> Steps[None]:
        if not self._later_stages:
            return self.models.advance(columns, rows, out, paths)
        return (
            job
            for stage in (self.models, *self._later_stages.values())
            for job in stage.advance(columns, rows, out, paths)
        )

    def latest(self) -> Records:
        """Each slot's standing FORECAST, as a view."""
        return (self.features or self.models).states["latest"]
