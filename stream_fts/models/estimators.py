"""The river class of each model. Its fields are the settings of `--model` of that name."""

from collections.abc import Sequence
from dataclasses import dataclass

from stream_fts.models.base import Model
from stream_fts.models.settings import defaults

_FTS, _AR, _SHARED = defaults("fts"), defaults("ar"), defaults("tvfrg")


@dataclass(repr=False, eq=False)
class FTS(Model):
    """Fuzzy time series on price changes, combined online with linear features.

    Triangular fuzzy sets grade each change. Time-variant groups and a tree of relationships learn what follows each
    pattern of sets. A ridge regression weighs their estimates with trends and order flow, and its move is shrunk
    toward the last price as far as its record requires. The sets are refitted by fuzzy c-means and PSO as ticks come.

    Parameters
    ----------
    order
        The depth of the tree: 1 to 3, or 4 with at most 5 sets.
    intervals
        The number of fuzzy sets: 3, 5, 7 or 9, mirrored around "flat".
    partitioner
        What proposes the sets: grid, sigma, kmeans, fcm or hedge.
    pso
        Whether a particle swarm refines them.
    tree
        Whether the regression uses the tree.
    groups
        Whether it uses the groups.
    linear
        Whether it uses the linear features.
    repartition_every
        Ticks between repartitions, once a symbol is mature. 0 keeps the first sets for ever.
    warmup
        Ticks before the first sets are made. Until they take effect, the forecast is the last price.
    seed
        Seeds the particle swarm.
    coverage
        The share of prices that the interval of `outlook` aims to hold, 0.5 to 0.99.
    features
        The keys of `x` that hold signals of your own, up to 8. Each gets fuzzy sets and rules.

    Examples
    --------
    A price that bounces between the bid and the ask is expected to bounce again.

    >>> from stream_fts.models import FTS
    >>> model = FTS()
    >>> for price in [100.0, 101.0] * 500:
    ...     model.learn_one(price, {"volume": 2})
    >>> round(model.forecast(1)[0], 1)
    100.0

    References
    ----------
    Tinh, N. V. and Dieu, N. C. (2019). A new hybrid fuzzy time series forecasting model based on combining fuzzy
    c-means clustering and particle swam optimization.

    Li, X., Liu, Y., Gou, X. and Li, Y. (2016). A novel fuzzy time series model based on fuzzy logical
    relationships tree.
    """

    _name = "fts"

    order: int = _FTS["order"]
    intervals: int = _FTS["intervals"]
    partitioner: str = _FTS["partitioner"]
    pso: bool = _FTS["pso"]
    tree: bool = _FTS["tree"]
    groups: bool = _FTS["groups"]
    linear: bool = _FTS["linear"]
    repartition_every: int = _FTS["repartition_every"]
    warmup: int = _FTS["warmup"]
    seed: int = _FTS["seed"]
    coverage: float = _FTS["coverage"]
    features: Sequence[str] | None = None


@dataclass(repr=False, eq=False)
class PublishedModel(Model):
    """The base of the five. None, for any of the first four arguments, takes the paper's choice."""

    order: int | None = None
    intervals: int | None = None
    partitioner: str | None = None
    pso: bool | None = None
    on: str = _SHARED["on"]
    repartition_every: int = _SHARED["repartition_every"]
    warmup: int = _SHARED["warmup"]
    seed: int = _SHARED["seed"]
    coverage: float = _SHARED["coverage"]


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


@dataclass(repr=False, eq=False)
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

    coverage: float = _AR["coverage"]


@dataclass(repr=False, eq=False)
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

    order: int = _AR["order"]
    warmup: int = _AR["warmup"]
    coverage: float = _AR["coverage"]
