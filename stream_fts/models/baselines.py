"""The forecasts to beat."""

from stream_fts.models.base import Model


class LastPrice(Model):
    """The next price is the last one.

    >>> LastPrice().forecast_many([100, 101]).tolist()
    [100.0, 101.0]
    """

    _name = "last-price"

    def __init__(self) -> None:
        self._start()


class AR(Model):
    """Autoregression on price changes, by recursive least squares.

    Parameters
    ----------
    order
        The number of lags, 1 to 10.
    warmup
        Ticks before it departs from the last price.

    Examples
    --------
    >>> round(AR().forecast_many([100, 101] * 1000).item(-1), 1)
    100.0
    """

    _name = "ar"

    def __init__(self, order: int = 8, warmup: int = 32) -> None:
        self.order = order
        self.warmup = warmup
        self._start()
