"""How fuzzy sets are chosen, for a model, for a feature and for a family's marks.

1. Propose: FCM, or another partitioner, places the sets from the training part of a window of samples.
2. Refine: a particle swarm moves them to cut the rules' one-step error on that part, one factor at a time.
3. Test: they replace the sets in force only if they cut the error on the rest, which is held out, by a margin.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np

from stream_fts.fuzzy.pso import Swarm, refine
from stream_fts.jit import Floats

HELD_OUT_SHARE = 4
"""The last quarter of the window decides. The swarm, likewise, does not score the first quarter, which trains."""
INERTIA = 0.9, 0.4
"""The usual falling inertia (Shi and Eberhart 1999)."""


class SetSearch(ABC):
    """A search on `count` samples, of which the first `training` choose the sets. Sets are a row of knots a factor."""

    count: int
    training: int
    margin: ClassVar[float] = 0.01
    """New sets must cut the squared error by this share: less is noise, and costs the rules' memory."""
    swarm_is_tested_on: ClassVar[Literal["training", "held out"] | None] = None
    """Where the swarm's sets must beat the proposed ones by the margin. With None, they are always taken."""

    @abstractmethod
    def propose(self) -> Floats | None:
        """The first sets, or None if the samples are too much alike."""

    @abstractmethod
    def swarm(self, knots: Floats, factor: int) -> tuple[Swarm, list[int]] | None:
        """The swarm for one factor, and its seed. None leaves its knots as they are."""

    @abstractmethod
    def errors(self, candidates: Floats, end: int, scored_from: int) -> Floats:
        """For each candidate, its rules' squared error from `scored_from` on, as they learn the samples up to `end`."""

    @abstractmethod
    def error_in_force(self) -> float | None:
        """The held-out error of the sets in force. None if there are none, or they are to be replaced untested."""

    def best(self) -> Floats | None:
        """The sets to adopt, or None to keep those in force."""
        if (proposed := self.propose()) is None:
            return None
        training, held_out = (self.training, self.training // HELD_OUT_SHARE), (self.count, self.training)
        sets = proposed.copy()
        for factor, knots in enumerate(proposed):

            def cost(particles: Floats, factor: int = factor) -> Floats:
                candidates = np.repeat(sets[None], len(particles), axis=0)
                candidates[:, factor] = particles
                return self.errors(candidates, *training)

            if swarm := self.swarm(knots, factor):
                sets[factor] = refine(knots, cost, *swarm)
        if self.swarm_is_tested_on and not np.array_equal(sets, proposed):
            part = training if self.swarm_is_tested_on == "training" else held_out
            plain, refined = self.errors(np.array([proposed, sets]), *part)
            sets = sets if refined < (1 - self.margin) * plain else proposed
        old = self.error_in_force()
        return sets if old is None or self.errors(sets[None], *held_out)[0] < (1 - self.margin) * old else None
