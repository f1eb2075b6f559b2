"""The river class of `--model hedge`."""

from stream_fts.models.common.published_estimator import PublishedModel


class HedgeAlgebra(PublishedModel):
    """High-order time-variant groups, on intervals from a hedge algebra.

    The intervals come from splitting Low and High by the hedges Very and Little. Unlike in the paper, the value being
    forecast is never in its own group.

    Parameters
    ----------
    order
        The length of a pattern, 1 to 10; 4 by default.
    intervals
        The most intervals, 2 to 32; 7 by default.
    partitioner
        What proposes them: grid, sigma, kmeans, fcm or hedge; hedge by default.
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
    >>> from stream_fts.models import HedgeAlgebra
    >>> model = HedgeAlgebra(on="levels")
    >>> for price in [100, 101, 102] * 30:
    ...     model.learn_one(price)
    >>> round(model.forecast(1)[0])
    100

    References
    ----------
    Tinh, N. V., Luong, L. T. and Thi, B. T. (2021). A partitioning method in high-order fuzzy time series model using
    hedge algebras for forecasting enrolments.
    """

    _name = "hedge"
