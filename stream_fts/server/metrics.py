"""The Prometheus metrics, all computed when they are scraped."""

from collections.abc import Iterator, Mapping
from itertools import accumulate, islice
from time import monotonic
from typing import Any

from prometheus_client import ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from stream_fts.models.ahead.store import label_of
from stream_fts.pipeline.engine import Scored
from stream_fts.pipeline.scorer import WINDOW
from stream_fts.server.monitor import READY, Histogram, Monitor
from stream_fts.stats.accuracy import Score

_ROLLING = {
    "rmse": ("rmse", "Root mean squared error"),
    "last_price_rmse": ("last_price_rmse", "RMSE of the last price as a forecast"),
    "skill": ("skill", "1 - RMSE / last-price RMSE"),
    "mae": ("mae", "Mean absolute error"),
    "mape": ("mape", "Mean absolute error as a fraction of the price"),
    "interval_coverage": ("coverage", "Fraction of prices inside their interval"),
}
_OF_MARKS: dict[Scored, dict[str, tuple[str, str]]] = {
    "mark_scores": {
        "mark_rmse": ("rmse", "RMSE of the mark or forecast that stood before each trade"),
        "mark_skill": ("skill", "1 - mark RMSE / last-price RMSE"),
    },
    "timely_mark_scores": {
        "timely_mark_rmse": (
            "rmse",
            "RMSE of the last mark or forecast that was made by an earlier message than the trade",
        ),
        "timely_mark_skill": ("skill", "1 - timely mark RMSE / last-price RMSE"),
    },
}
_AHEAD = {
    "rmse": "RMSE of the forecast for so many seconds ahead",
    "skill": "1 - that RMSE / the last price's",
    "coverage": "Fraction of prices inside their band",
}
_AGES = {
    "family_message_age_seconds": "Since the family's last tick or quote was read",
    "family_mark_age_seconds": "Since the family's last mark was made",
}
_COUNTS = {
    "ticks": ("ticks", "Ticks accepted and forecast"),
    "time_steps_back": ("steps_back", "Ticks with a time before that of their symbol's previous tick"),
    "wrong_times": ("wrong_times", "Times that a family's clock was set back, and clock messages that it doubted"),
    "session_breaks": ("breaks", "Gaps whose price jump was neither learned nor scored"),
    "symbols_expired": ("expired", "Silent symbols dropped to make room for new ones"),
    "checkpoints": ("checkpoints", "Checkpoints committed"),
}
BUSIEST = 10
_PROCESS = ProcessCollector(registry=None)


class Scrape:
    """The figures of one moment. They are gathered on the event loop, and can be rendered off it."""

    def __init__(self, monitor: Monitor, max_symbols: int) -> None:
        held = monitor.busiest()
        shown = dict(islice(held.items(), max_symbols))
        self._busiest = {name: engine.scores(name)["pending"]["seq"] for name, engine in islice(shown.items(), BUSIEST)}
        self._scores = monitor.rolling(shown)
        self._marks = {scored: monitor.rolling(shown, scored) for scored in _OF_MARKS if monitor.marking}
        self._ahead = {
            (name, label_of(own.seconds)): own
            for name, engine in shown.items()
            for own in engine.ahead_scores(name, recent=True)
        }
        self._ahead_gauges = _AHEAD if monitor.settings.ahead else {}
        self._process = list(_process_metrics(monitor, len(held), len(held) - len(shown)))

    def collect(self) -> Iterator[Metric]:
        yield from _by_symbol(_ROLLING, self._scores)
        for scored, scores in self._marks.items():
            yield from _by_symbol(_OF_MARKS[scored], scores)
        for field, meaning in self._ahead_gauges.items():
            values = {labels: getattr(own, field) for labels, own in self._ahead.items()}
            yield _labelled(f"ahead_{field}", f"{meaning}, lately", "symbol seconds", values)
        windows = {symbol: score.scored for symbol, score in self._scores.items()}
        yield _labelled("window_ticks", "Scored ticks in the rolling window", "symbol", windows)
        yield _labelled("busiest_ticks", f"All the ticks of the {BUSIEST} busiest symbols", "symbol", self._busiest)
        yield from self._process
        yield from _PROCESS.collect()


def _by_symbol(gauges: dict[str, tuple[str, str]], scores: dict[str, Score]) -> Iterator[Metric]:
    for name, (field, meaning) in gauges.items():
        values = {symbol: getattr(score, field) for symbol, score in scores.items()}
        yield _labelled(name, f"{meaning}, over the last {WINDOW} ticks", "symbol", values)


def _process_metrics(monitor: Monitor, symbols: int, omitted: int) -> Iterator[Metric]:
    for name, (key, meaning) in _COUNTS.items():
        yield CounterMetricFamily(f"stream_fts_{name}", meaning, monitor.counts[key])
    yield _counter("rejected", "Messages or ticks refused", "reason", monitor.rejected)
    yield _counter("passed_over", "Valid messages that are not ticks to forecast", "reason", monitor.passed_over)
    yield _counter("repartitions", "Repartitions that came due", "outcome", monitor.repartitions)
    yield _histogram("repartition_seconds", "Time in the worker for one repartition", monitor.repartition_seconds)
    yield _histogram("forecast_latency_seconds", "From taking in a tick to handing on its forecast", monitor.latency)
    gauges = {
        "consumer_lag": ("Messages not yet read, or while nothing can be written, not yet committed", monitor.lag),
        "stalled_seconds": (
            "For how long nothing could be written",
            monotonic() - monitor.stalled_since if monitor.stalled_since else 0,
        ),
        "rival_groups": ("Other groups that have lately written to the forecasts or marks topic", monitor.rival_groups),
        "ready": ("1 if /readyz succeeds", monitor.status == READY),
        "market_closed": ("1 if no ticks come, outside the trading hours", monitor.is_market_closed()),
        "partitions": ("Partitions owned", len(monitor.engines)),
        "symbols": ("Symbols held", symbols),
        "symbols_without_metrics": ("Symbols past --max-metric-symbols", omitted),
        "target_coverage": ("The coverage that intervals aim for", monitor.settings.coverage),
    }
    if monitor.marking:
        yield CounterMetricFamily("stream_fts_marks", "Marks made", monitor.counts["marks"])
        ages = monitor.family_ages()
        for column, (name, meaning) in enumerate(_AGES.items()):
            yield _labelled(name, meaning, "family", {family: own[column] for family, own in ages.items()})
        split = set[str]().union(*monitor.split_families.values())
        gauges["split_families"] = ("Families with a stray here: a symbol off their partition", len(split))
    if monitor.feed:
        yield CounterMetricFamily("stream_fts_feed_gaps", "Times that a feed's connection was lost", monitor.feed.gaps)
    for name, (meaning, value) in gauges.items():
        yield GaugeMetricFamily(f"stream_fts_{name}", meaning, float(value))


def _labelled(name: str, meaning: str, label: str, values: Mapping[Any, Any], kind: Any = GaugeMetricFamily) -> Metric:
    """A sample for each value that is known. With several labels, `label` has spaces and the keys are tuples."""
    metric: Metric = kind(f"stream_fts_{name}", meaning, labels=label.split())
    for key, value in values.items():
        if value is not None:
            kind.add_metric(metric, key if isinstance(key, tuple) else [key], float(value))
    return metric


def _counter(name: str, meaning: str, label: str, counts: Mapping[str, int]) -> Metric:
    return _labelled(
        name, meaning, label, {key.replace(" ", "_"): own for key, own in counts.items()}, CounterMetricFamily
    )


def _histogram(name: str, meaning: str, histogram: Histogram) -> Metric:
    buckets = list(zip([*map(str, histogram.BOUNDS), "+Inf"], accumulate(histogram.counts), strict=True))
    return HistogramMetricFamily(f"stream_fts_{name}", meaning, buckets, histogram.total)
