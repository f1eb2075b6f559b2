"""The river class of `--model tvfrg`."""

from stream_fts.models.common.published_estimator import PublishedModel


class TVFRG(PublishedModel):
    """Time-variant fuzzy relationship groups, on intervals from fuzzy c-means and PSO.

    A group keeps what has followed a pattern in time order, and recent successors weigh more. Unlike in the paper,
    the value being forecast is never in its own group.

    Parameters
    ----------
    order
        The length of a pattern, 1 to 10; 1 by default.
    intervals
        The most intervals, 2 to 32; 7 by default.
    partitioner
        What proposes them: grid, sigma, kmeans, fcm or hedge; fcm by default.
    pso
        Whether a particle swarm refines them; True by default.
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
    >>> from stream_fts.models import TVFRG
    >>> model = TVFRG(order=2)
    >>> for price in [100, 101, 103] * 30:
    ...     model.learn_one(price)
    >>> round(model.forecast(1)[0])
    100

    References
    ----------
    Tinh, N. V. and Dieu, N. C. (2019). A new hybrid fuzzy time series forecasting model based on combining fuzzy
    c-means clustering and particle swam optimization.
    """

    _name = "tvfrg"
