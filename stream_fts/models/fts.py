"""The default model."""

from stream_fts.models.base import Model


class FTS(Model):
    """Time-variant fuzzy groups and an FLR tree on price changes, mixed online with linear consequents.

    Parameters
    ----------
    order
        The depth of the tree: 1 to 3, or 4 with at most 5 sets.
    intervals
        The number of fuzzy sets: 3, 5, 7 or 9, mirrored around "flat".
    partitioner
        What proposes the sets: grid, sigma, kmeans, fcm or hedge.
    pso
        Whether a particle swarm refines them.
    tree, groups, linear
        Whether each part has a say.
    repartition_every
        Ticks between repartitions of a mature symbol. 0 keeps the first sets for ever.
    warmup
        Ticks before the first sets are made.
    seed
        Seeds the swarm.

    Examples
    --------
    >>> model = FTS()
    >>> for price in [100.0, 101.0] * 500:
    ...     model.learn_one(price, {"volume": 2})
    >>> round(model.forecast(1)[0], 1)
    100.0

    References
    ----------
    Tinh and Dieu (2019) for the groups, FCM and PSO; Li et al. (2016) for the tree.
    """

    _name = "fts"

    def __init__(
        self,
        order: int = 3,
        intervals: int = 7,
        partitioner: str = "fcm",
        pso: bool = True,
        tree: bool = True,
        groups: bool = True,
        linear: bool = True,
        repartition_every: int = 32_768,
        warmup: int = 32,
        seed: int = 0,
    ) -> None:
        self.order = order
        self.intervals = intervals
        self.partitioner = partitioner
        self.pso = pso
        self.tree = tree
        self.groups = groups
        self.linear = linear
        self.repartition_every = repartition_every
        self.warmup = warmup
        self.seed = seed
        self._start()
