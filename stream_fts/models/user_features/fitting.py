"""One fit of a symbol's features: FCM proposes each one's sets, PSO refines them, and held-out samples decide."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_fts.fuzzy.partitioners import centres
from stream_fts.fuzzy.pso import Swarm
from stream_fts.fuzzy.search import HELD_OUT_SHARE, INERTIA, SetSearch
from stream_fts.jit import Floats, Records
from stream_fts.models.settings import MIN_TICKS_FOR_PSO, Settings
from stream_fts.models.user_features.records import RULES, SETS
from stream_fts.models.user_features.sets import replay, scale_of, write_scores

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
    """Of one RULES record, as a row."""
    peaks: Floats = rules["partition"]["knots"][:, : rules["partition"]["size"][0]]
    return peaks


@dataclass(frozen=True)
class FeatureFit:
    """Copies of each feature's window, its RULES in force, and the number of samples that those came from."""

    settings: Settings
    seq: int
    windows: list[Samples]
    current: Records
    fitted_on: list[int]

    def run(self) -> Records | None:
        """A RULES record with the sets to adopt for each feature, or one of zeros to keep those in force."""
        adopted = np.zeros(len(self.windows), RULES)
        for number, samples in enumerate(self.windows):
            current = self.current[number : number + 1]
            is_frozen = self.fitted_on[number] and not self.settings.repartition_every
            if len(samples.values) >= LEAST_SAMPLES and np.ptp(samples.values) > 0 and not is_frozen:
                seed, rival = (
                    [self.settings.seed, self.seq, number],
                    None if self._is_stale(samples, number) else current,
                )
                if (sets := (search := _FeatureSearch(self.settings, seed, samples, rival)).best()) is not None:
                    adopted[number : number + 1] = samples.teach(
                        search.scale, np.unique(sets[:, 1:-1])[None], search.count
                    )[0]
        return adopted

    def _is_stale(self, samples: Samples, number: int) -> bool:
        if len(samples.values) > OUTGROWN * self.fitted_on[number]:
            return True
        scale = self.current["scale"][number : number + 1].copy()
        low, high = scale["values"][0, [0, scale["size"][0] - 1]]
        outside = np.count_nonzero((samples.values < low) | (samples.values > high)) / len(samples.values)
        return bool(outside > MOST_OUTSIDE or np.ptp(samples.scores(scale)) < LEAST_SPAN * np.ptp(scale["scores"]))


class _FeatureSearch(SetSearch):
    """Its knots are the peaks, between -1 and 1. `rival` is the RULES in force, if they are to be tested."""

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
