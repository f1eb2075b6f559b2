"""The river class of `--model frg`."""

from stream_fts.models.common.published_estimator import PublishedModel


class FRG(PublishedModel):
    """Chen's time-invariant fuzzy relationship groups, on k-means intervals.

    The forecast is the mean midpoint of the distinct sets that have followed the present pattern. Unlike in the
    paper, the groups grow as the series goes.

    Parameters
    ----------
    order
        The length of a pattern, 1 to 10; 1 by default.
    intervals
        The most intervals, 2 to 32; 14 by default.
    partitioner
        What proposes them: grid, sigma, kmeans, fcm or hedge; kmeans by default.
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
    >>> from stream_fts.models import FRG
    >>> model = FRG(on="levels")
    >>> for price in [100, 101, 102] * 30:
    ...     model.learn_one(price)
    >>> round(model.forecast(1)[0])
    100

    References
    ----------
    Tinh, N. V., Dieu, N. C. and Huong, N. T. A forecasting model based on k-means clustering and time-invariant fuzzy
    relationship groups.
    """

    _name = "frg"
