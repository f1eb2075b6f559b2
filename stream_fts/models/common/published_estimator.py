"""The base of the five published methods' river classes, which take the same arguments."""

from stream_fts.models.base import Model
from stream_fts.models.settings import defaults

_SHARED = defaults("tvfrg")


class PublishedModel(Model):
    """None, for any of the first four arguments, takes the paper's choice."""

    def __init__(
        self,
        order: int | None = None,
        intervals: int | None = None,
        partitioner: str | None = None,
        pso: bool | None = None,
        on: str = _SHARED["on"],
        repartition_every: int = _SHARED["repartition_every"],
        warmup: int = _SHARED["warmup"],
        seed: int = _SHARED["seed"],
        coverage: float = _SHARED["coverage"],
    ) -> None:
        paper = defaults(self._name)
        self.order = paper["order"] if order is None else order
        self.intervals = paper["intervals"] if intervals is None else intervals
        self.partitioner = paper["partitioner"] if partitioner is None else partitioner
        self.pso = paper["pso"] if pso is None else pso
        self.on = on
        self.repartition_every = repartition_every
        self.warmup = warmup
        self.seed = seed
        self.coverage = coverage
        self._start()
