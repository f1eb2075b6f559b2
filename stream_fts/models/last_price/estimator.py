"""The river class of `--model last-price`."""

from stream_fts.models.base import Model
from stream_fts.models.settings import defaults

_DEFAULTS = defaults("last-price")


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
