"""The features of many symbols side by side, and the fits of their sets."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_fts.fuzzy.partitioners import centres
from stream_fts.fuzzy.search import HELD_OUT_SHARE, INERTIA, SetSearch, Swarm
from stream_fts.jit import Floats, Ints, Records
from stream_fts.models.common.schedule import MAX_WINDOW
from stream_fts.models.common.stage import NO_PATHS, Columns, Job, Stage, Steps, Submit
from stream_fts.models.settings import MIN_TICKS_FOR_PSO, Settings
from stream_fts.models.user_features import step
from stream_fts.models.user_features.sets import RULES, SETS, replay, scale_of, write_scores

LEAST_SAMPLES = 16
SWARM = Swarm(particles=6, moves=4, max_speed=0.1, inertia=INERTIA)
SCORE_STEPS = 128
"""FCM sees the scores rounded to this many steps on each side, which bounds its time."""
OUTGROWN, MOST_OUTSIDE, LEAST_SPAN = 1.5, 0.1, 0.5
"""Sets are replaced without a test if there are now this many times the samples that they came from, if this share of
the values lies off their scale, or if the values span under this share of it."""


class Samples(NamedTuple):
    """One feature's values, each with the side of the last move and the change that followed."""

    values: Floats
    sides: NDArray[np.int8]
    changes: Floats

    def scores(self, scale: Records) -> Floats:
        write_scores(scale, self.values, scores := np.empty(len(self.values)))
        return scores

    def teach(self, scale: Records, peaks: Floats, scored_from: int) -> tuple[Records, Floats]:
        """RULES for each row of peaks, and their squared errors from `scored_from` on."""
        rules, errors = np.zeros(len(peaks), RULES), np.empty(len(peaks))
        rules["scale"], rules["partition"]["size"] = scale, peaks.shape[1]
        rules["partition"]["knots"][:, : peaks.shape[1]] = peaks
        replay(rules, self.scores(scale), self.sides, self.changes, scored_from, errors)
        return rules, errors


def peaks_of(rules: Records) -> Floats:
    """The peaks of one RULES record, as a row."""
    return np.asarray(rules["partition"]["knots"][:, : rules["partition"]["size"][0]])


def _fit(settings: Settings, seq: int, windows: list[Samples], current: Records, fitted_on: list[int]) -> Records:
    """For each feature, a RULES record with the sets to adopt, or one of zeros to keep the `current` ones.

    `fitted_on` has the number of samples that those came from.
    """
    adopted = np.zeros(len(windows), RULES)
    for number, samples in enumerate(windows):
        rules, is_frozen = current[number : number + 1], fitted_on[number] and not settings.repartition_every
        if len(samples.values) >= LEAST_SAMPLES and np.ptp(samples.values) > 0 and not is_frozen:
            rival = None if _is_stale(samples, rules, fitted_on[number]) else rules
            search = _FeatureSearch(settings, [settings.seed, seq, number], samples, rival)
            if (found := search.best()) is not None:
                adopted[number] = samples.teach(search.scale, np.unique(found[:, 1:-1])[None], search.count)[0][0]
    return adopted


def _is_stale(samples: Samples, rules: Records, fitted_on: int) -> bool:
    if len(samples.values) > OUTGROWN * fitted_on:
        return True
    scale = rules["scale"].copy()
    low, high = scale["values"][0, [0, scale["size"][0] - 1]]
    outside = np.count_nonzero((samples.values < low) | (samples.values > high)) / len(samples.values)
    return bool(outside > MOST_OUTSIDE or np.ptp(samples.scores(scale)) < LEAST_SPAN * np.ptp(scale["scores"]))


class _FeatureSearch(SetSearch):
    """The search for one feature's peaks, between -1 and 1. `rival` is the RULES in force, if they are to be tested."""

    swarm_is_tested_on = "training"

    def __init__(self, settings: Settings, seed: list[int], samples: Samples, rival: Records | None) -> None:
        self._settings, self._seed, self._samples, self._rival = settings, seed, samples, rival
        self.count, self.scale = len(samples.values), scale_of(samples.values)
        self.training = self.count - (rival is not None) * (self.count // HELD_OUT_SHARE)

    def propose(self) -> Floats:
        scores = np.rint(self._samples.scores(self.scale) * SCORE_STEPS) / SCORE_STEPS
        return np.array([[-1, *centres(self._settings.partitioner, scores, SETS), 1]])

    def swarm(self, knots: Floats, factor: int) -> tuple[Swarm, list[int]] | None:
        is_used = self._settings.pso and self.training >= MIN_TICKS_FOR_PSO and len(knots) == SETS + 2
        return (SWARM, self._seed) if is_used else None

    def errors(self, candidates: Floats, end: int, scored_from: int) -> Floats:
        """The swarm may not put two peaks in one place. Those that were proposed so count as one."""
        peaks, seen = candidates[:, 0, 1:-1], Samples._make(column[:end] for column in self._samples)
        if end > self.training:
            return seen.teach(self.scale, np.unique(peaks)[None], scored_from)[1]
        return np.where((np.diff(peaks) > 0).all(axis=1), seen.teach(self.scale, peaks, scored_from)[1], np.inf)

    def error_in_force(self) -> float | None:
        if (rival := self._rival) is None:
            return None
        return float(self._samples.teach(rival["scale"].copy(), peaks_of(rival), self.training)[1][0])


class FeatureStore(Stage):
    """The stage after the model, if the settings name any features."""

    def __init__(self, settings: Settings, capacity: int, submit: Submit | None = None) -> None:
        super().__init__(step.STATE, capacity, submit)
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
        """A feature's samples, from the start of the running fit's window up to the tick before `until`."""
        state = self.states[slot]
        places = np.arange(max(1, int(state["job_at"]) - MAX_WINDOW), until) % step.RING
        values, changes = state["features"][number]["values"][places], state["outcomes"][places].astype(float)
        known = ~(np.isnan(values) | np.isnan(changes))
        return Samples(values[known], state["sides"][places][known], changes[known])

    def _job(self, slot: int) -> Job:
        at, count = int(self.states["job_at"][slot]), len(self._settings.features)
        features, windows = self.states["features"][slot, :count], [self._samples(slot, j, at) for j in range(count)]
        return partial(_fit, self._settings, at, windows, features["rules"].copy(), features["fitted_on"].tolist())

    def _finish_job(self, slot: int, adopted: Records | None) -> None:
        """New sets get their groups from the fit's window and the ticks since."""
        state = self.states[slot]
        assert adopted is not None
        for number in np.flatnonzero(adopted["partition"]["size"]).tolist():
            new, samples = adopted[number : number + 1], self._samples(slot, number, int(state["effect_at"]) - 1)
            rules, _ = samples.teach(new["scale"].copy(), peaks_of(new), len(samples.values))
            state["features"]["rules"][number], state["features"]["fitted_on"][number] = rules[0], len(samples.values)
        state["effect_at"] = 0
