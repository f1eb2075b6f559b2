"""The river class of `--model last-price`."""

from stream_fts.models.base import Model


class LastPrice(Model):
    """The next price is the last one: the random-walk forecast, against which skill is measured.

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

    def __init__(self) -> None:
        self._start()
