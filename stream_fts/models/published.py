"""The five published methods in their causal forms. They differ in rules and defaults, not in arguments."""

from stream_fts.models.base import Model
from stream_fts.runner.settings import defaults


class _Published(Model):
    """
    Parameters
    ----------
    order
        The length of a pattern, 1 to 10. Here and in the next three, None takes the paper's choice.
    intervals
        The most intervals, 2 to 32.
    partitioner
        grid, sigma, kmeans, fcm or hedge.
    pso
        Whether a particle swarm refines the intervals.
    on
        changes or levels.
    repartition_every
        Ticks between repartitions of a mature symbol. 0 keeps the first intervals for ever.
    warmup
        Ticks before the first intervals are made.
    seed
        Seeds the swarm.
    """

    def __init__(
        self,
        order: int | None = None,
        intervals: int | None = None,
        partitioner: str | None = None,
        pso: bool | None = None,
        on: str = "changes",
        repartition_every: int = 32_768,
        warmup: int = 32,
        seed: int = 0,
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
        self._start()

    def __init_subclass__(cls) -> None:
        cls.__doc__ = f"{cls.__doc__}{_Published.__doc__}"


class TVFRG(_Published):
    """Time-variant fuzzy relationship groups on FCM intervals refined by PSO (Tinh and Dieu 2019).

    >>> round(TVFRG(order=2).forecast_many([100, 101, 103] * 30).item(-1))
    100
    """

    _name = "tvfrg"


class ATVF(_Published):
    """Two competing analysis windows, on intervals moved by PSO (Khiabani et al. 2011).

    `order` is the largest window.

    >>> round(ATVF().forecast_many([100 + 0.1 * (t % 2) + t for t in range(60)]).item(-1))
    160
    """

    _name = "atvf"


class FRG(_Published):
    """Chen's time-invariant groups on k-means intervals (Tinh, Dieu and Huong).

    >>> FRG(on="levels").forecast_many([100, 101, 102] * 30).item(-1)
    100.0
    """

    _name = "frg"


class HedgeAlgebra(_Published):
    """High-order time-variant groups on hedge-algebra intervals (Tinh, Luong and Thi 2021).

    >>> round(HedgeAlgebra(on="levels").forecast_many([100, 101, 102] * 30).item(-1))
    100
    """

    _name = "hedge"


class FLRTree(_Published):
    """A tree of relationships of orders 1 to 3 that nudges the last price (Li et al. 2016).

    >>> FLRTree(on="levels").forecast_many([100, 101, 102] * 30).item(-1) < 102
    True
    """

    _name = "tree"
