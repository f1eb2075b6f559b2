"""The river class of `--model tree`."""

from stream_fts.models.common.published_estimator import PublishedModel


class FLRTree(PublishedModel):
    """A tree of fuzzy logical relationships of several orders.

    Each order counts how often its pattern was followed by a rise and by a fall, and moves the last price a little
    that way. Longer patterns weigh more.

    Parameters
    ----------
    order
        The longest pattern, 1 to 10; 3 by default.
    intervals
        The most intervals, 2 to 32; 32 by default.
    partitioner
        What proposes them: grid, sigma, kmeans, fcm or hedge; sigma by default.
    pso
        Whether a particle swarm refines them; False by default.
    on
        What is modelled: "changes", or as in the paper "levels".
    repartition_every
        Ticks between repartitions, once a symbol is mature. 0 keeps the first sets for ever.
    warmup
        Ticks before the first sets are made. Until they take effect, the forecast is the last price.
    seed
        Seeds the particle swarm.
    coverage
        The share of prices that the interval of `outlook` aims to hold, 0.5 to 0.99.

    Examples
    --------
    >>> from stream_fts.models import FLRTree
    >>> model = FLRTree(on="levels")
    >>> for price in [100, 101, 102] * 30:
    ...     model.learn_one(price)
    >>> model.forecast(1)[0] < 102
    True

    References
    ----------
    Li, X., Liu, Y., Gou, X. and Li, Y. (2016). A novel fuzzy time series model based on fuzzy logical
    relationships tree.
    """

    _name = "tree"
