"""The river classes of the baselines."""

from stream_fts.models.base import Model
from stream_fts.models.settings import defaults

_DEFAULTS = defaults("last-price")
_AR = defaults("ar")


class LastPrice(Model):
    """The next price is the last one: the random-walk forecast, against which skill is measured.

    Parameters
    ----------
    coverage
        The share of prices that the interval of `outlook` aims to hold, 0.5 to 0.99.

    Examples
    --------
    >>> from stream_fts.models import LastPrice
    >>> model = LastPrice()
    >>> for price in [100, 101]:
    ...     model.learn_one(price)
    >>> model.forecast(2)
    [101.0, 101.0]
    """

    _name = "last-price"

    def __init__(self, coverage: float = _DEFAULTS["coverage"]) -> None:
        self.coverage = coverage
        self._start()


class AR(Model):
    """Autoregression on price changes, by recursive least squares with forgetting.

    Parameters
    ----------
    order
        The number of lags, 1 to 10.
    warmup
        Ticks before it departs from the last price.
    coverage
        The share of prices that the interval of `outlook` aims to hold, 0.5 to 0.99.

    Examples
    --------
    >>> from stream_fts.models import AR
    >>> model = AR(order=2)
    >>> for price in [100, 101] * 1000:
    ...     model.learn_one(price)
    >>> round(model.forecast(1)[0])
    100

    References
    ----------
    Haykin, S. (2002). Adaptive Filter Theory, 4th edition. Prentice Hall.
    """

    _name = "ar"

    def __init__(
        self,
        order: int = _AR["order"],
        warmup: int = _AR["warmup"],
        coverage: float = _AR["coverage"],
    ) -> None:
        self.order = order
        self.warmup = warmup
        self.coverage = coverage
        self._start()
