"""The river class of `--model fts`."""

from collections.abc import Sequence

from stream_fts.models.base import Model
from stream_fts.models.settings import defaults

_DEFAULTS = defaults("fts")


class FTS(Model):
    """Fuzzy time series on price changes, combined online with linear features.

    Triangular fuzzy sets grade each change. Time-variant groups and a tree of relationships learn what follows each
    pattern of sets. A ridge regression weighs their estimates with trends and order flow, and its move is shrunk
    toward the last price as far as its record requires. The sets are refitted by fuzzy c-means and PSO as ticks come.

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
    tree
        Whether the regression uses the tree.
    groups
        Whether it uses the groups.
    linear
        Whether it uses the linear features.
    repartition_every
        Ticks between repartitions, once a symbol is mature. 0 keeps the first sets for ever.
    warmup
        Ticks before the first sets are made. Until they take effect, the forecast is the last price.
    seed
        Seeds the particle swarm.
    coverage
        The share of prices that the interval of `outlook` aims to hold, 0.5 to 0.99.
    features
        The keys of `x` that hold signals of your own, up to 8. Each gets fuzzy sets and rules.

    Examples
    --------
    A price that bounces between the bid and the ask is expected to bounce again.

    >>> from stream_fts.models import FTS
    >>> model = FTS()
    >>> for price in [100.0, 101.0] * 500:
    ...     model.learn_one(price, {"volume": 2})
    >>> round(model.forecast(1)[0], 1)
    100.0

    References
    ----------
    Tinh, N. V. and Dieu, N. C. (2019). A new hybrid fuzzy time series forecasting model based on combining fuzzy
    c-means clustering and particle swam optimization.

    Li, X., Liu, Y., Gou, X. and Li, Y. (2016). A novel fuzzy time series model based on fuzzy logical
    relationships tree.
    """

    _name = "fts"

    def __init__(
        self,
        order: int = _DEFAULTS["order"],
        intervals: int = _DEFAULTS["intervals"],
        partitioner: str = _DEFAULTS["partitioner"],
        pso: bool = _DEFAULTS["pso"],
        tree: bool = _DEFAULTS["tree"],
        groups: bool = _DEFAULTS["groups"],
        linear: bool = _DEFAULTS["linear"],
        repartition_every: int = _DEFAULTS["repartition_every"],
        warmup: int = _DEFAULTS["warmup"],
        seed: int = _DEFAULTS["seed"],
        coverage: float = _DEFAULTS["coverage"],
        features: Sequence[str] | None = None,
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
        self.coverage = coverage
        self.features = features
        self._start()
