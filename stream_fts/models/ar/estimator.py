"""The river class of `--model ar`."""

from stream_fts.models.base import Model
from stream_fts.models.settings import defaults

_DEFAULTS = defaults("ar")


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
        order: int = _DEFAULTS["order"],
        warmup: int = _DEFAULTS["warmup"],
        coverage: float = _DEFAULTS["coverage"],
    ) -> None:
        self.order = order
        self.warmup = warmup
        self.coverage = coverage
        self._start()
