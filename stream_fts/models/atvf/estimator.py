"""The river class of `--model atvf`."""

from stream_fts.models.common.published_estimator import PublishedModel


class ATVF(PublishedModel):
    """Adaptive time-variant fuzzy time series, with two competing analysis windows.

    It keeps no rules. It places candidates around the last value, at multiples of the mean change over a window, and
    averages those in that value's interval. The window grows or shrinks by which did better.

    Parameters
    ----------
    order
        The largest window, 1 to 10; 10 by default.
    intervals
        The most intervals, 2 to 32; 7 by default.
    partitioner
        What proposes them: grid, sigma, kmeans, fcm or hedge; grid by default.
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
    >>> from stream_fts.models import ATVF
    >>> model = ATVF()
    >>> for price in [100 + 0.1 * (t % 2) + t for t in range(60)]:
    ...     model.learn_one(price)
    >>> round(model.forecast(1)[0])
    160

    References
    ----------
    Khiabani, K., Yaghoobi, M., Mohamadzade Lary, A. and Safarpoor YousofKhani, S. (2011). An improved adaptive
    time-variant model for fuzzy-time-series forecasting enrollments based on particle swarm optimization.
    """

    _name = "atvf"
