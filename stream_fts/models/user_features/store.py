"""The features of many symbols side by side."""

import numpy as np

from stream_fts.jit import Floats, Ints, Records
from stream_fts.models.common.jobs import Steps, Submit
from stream_fts.models.common.schedule import MAX_WINDOW
from stream_fts.models.common.stage import NO_PATHS, Columns, Stage
from stream_fts.models.settings import Settings
from stream_fts.models.user_features import step
from stream_fts.models.user_features.fitting import FeatureFit, Samples, peaks_of
from stream_fts.models.user_features.records import RING, STATE


class FeatureStore(Stage):
    """The stage after the model, if the settings name any features."""

    def __init__(self, settings: Settings, capacity: int, submit: Submit | None = None) -> None:
        super().__init__(STATE, capacity, submit)
        self._settings = settings

    def open(self, slot: int) -> None:
        """Apply the settings to a slot that is empty, or has just been restored."""
        state, settings = self.states[slot], self._settings
        state["count"], state["coverage"] = len(settings.features), settings.coverage
        state["period"] = settings.repartition_every

    def advance(self, columns: Columns, rows: Ints, out: Records, paths: Floats = NO_PATHS) -> Steps[None]:
        """Correct the model's forecasts of these rows."""
        return self._run(step.advance, columns.slots, rows, *columns[:3], columns.features, out, paths)

    def _samples(self, slot: int, number: int, until: int) -> Samples:
        """Of the running fit's window, and on up to the tick before `until`."""
        state = self.states[slot]
        places = np.arange(max(1, int(state["job_at"]) - MAX_WINDOW), until) % RING
        values, changes = state["features"][number]["values"][places], state["outcomes"][places].astype(float)
        known = ~(np.isnan(values) | np.isnan(changes))
        return Samples(values[known], state["sides"][places][known], changes[known])

    def _job(self, slot: int) -> FeatureFit:
        at, count = int(self.states["job_at"][slot]), len(self._settings.features)
        features, windows = self.states["features"][slot, :count], [self._samples(slot, j, at) for j in range(count)]
        return FeatureFit(self._settings, at, windows, features["rules"].copy(), features["fitted_on"].tolist())

    def _finish_job(self, slot: int, adopted: Records | None) -> None:
        """New sets get their groups from the fit's window and the ticks since."""
        state = self.states[slot]
        assert adopted is not None
        for number in np.flatnonzero(adopted["partition"]["size"]).tolist():
            new, samples = adopted[number : number + 1], self._samples(slot, number, int(state["effect_at"]) - 1)
            rules, _ = samples.teach(new["scale"].copy(), peaks_of(new), len(samples.values))
            state["features"]["rules"][number], state["features"]["fitted_on"][number] = rules[0], len(samples.values)
        state["effect_at"] = 0
