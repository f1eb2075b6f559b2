"""What a running service knows about itself, for /metrics, /readyz and the dashboard."""

from bisect import bisect_left
from collections import Counter, deque
from itertools import islice
from time import monotonic
from typing import Any

from stream_fts.core.state import FORECAST
from stream_fts.engine.batch import Forecasts
from stream_fts.engine.engine import Engine
from stream_fts.engine.scores import Breaks, Score
from stream_fts.feeds.condition import Condition
from stream_fts.jit import Records
from stream_fts.marks.records import MARK
from stream_fts.marks.settings import Marking
from stream_fts.runner.bank import OUTCOMES
from stream_fts.runner.settings import Settings
from stream_fts.service.recent import Recent
from stream_fts.ticks import Ticks
from stream_fts.wire.brokers import CONTROL, NO_TRADE, ODD_LOT, REPEAT, TRIAL
from stream_fts.wire.decode import NOT_SELECTED, REASONS, Decoded

READY = "ready"
TOO_MANY_SYMBOLS, WRONG_PARTITION = "too_many_symbols", "wrong_partition"
LEARNED = "already learned"


class Histogram:
    """Counts of durations. Unlike prometheus-client's, it takes a whole batch of equal observations at once."""

    BOUNDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)

    def __init__(self) -> None:
        self.counts = [0] * (len(self.BOUNDS) + 1)
        self.total = 0.0

    def observe(self, seconds: float, times: int = 1) -> None:
        self.counts[bisect_left(self.BOUNDS, seconds)] += times
        self.total += seconds * times


class Monitor:
    """An instance's status, counts and engines. It is only touched on the event loop, so readers see whole batches."""

    def __init__(self, settings: Settings, source: str, marking: Marking | None = None) -> None:
        self.settings, self.source, self.marking = settings, source, marking
        self.split_families: set[str] = set()
        self.status = "starting"
        self.started = monotonic()
        self.engines: dict[int, Engine] = {}
        self.lag = self.rival_groups = 0
        self.feed: Condition | None = None
        self.partitions = 1
        """Of the whole source, of which `engines` may be a part."""
        self.stalled_since: float | None = None
        self.counts: Counter[str] = Counter()
        self.rejected = Counter(dict.fromkeys((*REASONS, TOO_MANY_SYMBOLS, WRONG_PARTITION), 0))
        self.passed = Counter(dict.fromkeys((TRIAL, CONTROL, NO_TRADE, ODD_LOT, REPEAT, NOT_SELECTED, LEARNED), 0))
        self.repartitions = Counter(dict.fromkeys(OUTCOMES, 0))
        self.latency, self.repartition_seconds = Histogram(), Histogram()
        self.adoptions: deque[tuple[str, int]] = deque(maxlen=5000)
        self.recent = Recent(FORECAST)
        self.recent_marks = Recent(MARK) if marking else None

    def count_left_out(self, decoded: Decoded) -> None:
        for _, reason in decoded.passed:
            self.passed[reason] += 1
        for _, rejection in decoded.rejected:
            self.rejected[rejection.reason] += 1

    def count(self, forecasts: Forecasts) -> None:
        """All that a batch gave besides its forecasts and marks."""
        self.passed[NO_TRADE] += forecasts.no_trades
        self.rejected[TOO_MANY_SYMBOLS] += len(forecasts.refused)
        for symbol in forecasts.expired:
            self.counts["expired"] += 1
            for ring in filter(None, (self.recent, self.recent_marks)):
                ring.forget(symbol)
        for symbol, seq, outcome in forecasts.repartitions:
            self.repartitions[outcome] += 1
            if outcome == "adopted":
                self.adoptions.append((symbol, seq))

    def show(self, ticks: Ticks, forecasts: Records, received: float) -> None:
        self.latency.observe(monotonic() - received, len(forecasts))
        self.counts["ticks"] += len(forecasts)
        self.counts["steps_back"] += forecasts["stepped_back"].tobytes().count(1)
        self.counts["breaks"] += forecasts["is_break"].tobytes().count(1)
        self.recent.add(ticks, forecasts)

    def show_marks(self, ticks: Ticks, marks: Records) -> None:
        if self.recent_marks:
            self.counts["marks"] += len(marks)
            self.recent_marks.add(ticks, marks)

    def busiest(self) -> dict[str, Engine]:
        """Each symbol held here, with its engine. One that is split over two partitions is listed once."""
        counted = [(count, symbol, e) for e in self.engines.values() for symbol, count in e.counts().items()]
        ranked: dict[str, Engine] = {}
        for _, symbol, engine in sorted(counted, key=lambda entry: -entry[0]):
            ranked.setdefault(symbol, engine)
        return ranked

    def rolling(self, symbols: dict[str, Engine], *, marks: bool = False) -> dict[str, Score]:
        scores: dict[str, Score] = {}
        for engine in self.engines.values():
            own = [symbol for symbol, holder in symbols.items() if holder is engine]
            scores.update(zip(own, engine.rolling(own, marks=marks), strict=True))
        return {symbol: scores[symbol] for symbol in symbols}

    def totals(self, most: int) -> list[dict[str, Any]]:
        """The busiest symbols' scores since they began, a row each."""
        rows = []
        for symbol, engine in islice(self.busiest().items(), most):
            own, marks = engine.scores(symbol), Score.of(engine.mark_scores(symbol)["totals"])
            row = {"symbol": symbol, "ticks": own["said"]["seq"], "breaks": Breaks.of(own["breaks"]), "marks": marks}
            rows.append(row | vars(Score.of(own["totals"])))
        return rows
