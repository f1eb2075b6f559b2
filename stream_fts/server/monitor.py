"""What a running service knows about itself, for /metrics, /readyz and the dashboard."""

import logging
from bisect import bisect_left
from collections import Counter
from functools import partial
from itertools import islice
from time import monotonic, time
from typing import Any

import numpy as np

from stream_fts.codec.decode import REASONS
from stream_fts.codec.vendors import CONTROL, ODD_LOT, TRIAL
from stream_fts.hours import Hours
from stream_fts.jit import Records
from stream_fts.marks.records import MARK
from stream_fts.marks.settings import Marking
from stream_fts.models.ahead.store import bands_layout
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.state_store import JOB_OUTCOMES
from stream_fts.models.settings import Settings
from stream_fts.pipeline.batch import LEARNED, NO_TRADE, NOT_SELECTED, REPEAT, TOO_MANY_SYMBOLS, Output, with_bands
from stream_fts.pipeline.engine import Engine, Scored
from stream_fts.pipeline.pipeline import MissingFeatures
from stream_fts.server.ring import Ring
from stream_fts.sources.live.feed import CONNECTING, LiveFeed
from stream_fts.stats.accuracy import Breaks, Score
from stream_fts.ticks import Ticks
from stream_fts.times import SECOND

log = logging.getLogger(__name__)
READY = "ready"
LIVE, CLOSED = "live", "market closed"
STARTING = ("starting", "joining the group", "restoring state", CONNECTING)
"""How a status ends while the service is on its way to being ready."""
STALE_SECONDS = 30.0
"""Without a tick."""
WRONG_PARTITION = "wrong_partition"
WARNING_SECONDS = 60.0
WRONG_TIMES = (
    "the family %r has had ticks or clock messages that were stamped ahead of the ticks that followed. Its marks go on "
    "by those, and some may have been stamped ahead or left out. Check the producers' clocks and time zones"
)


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

    def __init__(self, settings: Settings, source: str, marking: Marking | None, hours: Hours | None) -> None:
        self.settings, self.source, self.hours = settings, source, hours
        self.recent_marks: Ring | None = None
        self.set_marking(marking)
        self.split_families: dict[int, set[str]] = {}
        """By partition, the families that have a stray there."""
        self._last_message: dict[str, float] = {}
        self._last_mark: dict[str, float] = {}
        self._warned_at: dict[str, float] = {}
        self.status = "starting"
        self.mode = LIVE
        """Or that it is a replay."""
        self.heard_at: float | None = None
        """When the last tick came, by `monotonic`."""
        self.started = monotonic()
        self.engines: dict[int, Engine] = {}
        self.lag = self.rival_groups = 0
        self.feed: LiveFeed | None = None
        self.partitions = 1
        """Of the whole source, of which `engines` may be a part."""
        self.stalled_since: float | None = None
        self.counts: Counter[str] = Counter()
        self.rejected = Counter(dict.fromkeys((*REASONS, TOO_MANY_SYMBOLS, WRONG_PARTITION), 0))
        self.passed_over = Counter(dict.fromkeys((TRIAL, CONTROL, NO_TRADE, ODD_LOT, REPEAT, NOT_SELECTED, LEARNED), 0))
        self._missing_features = MissingFeatures(settings.features, partial(log.warning, "%s"))
        self.repartitions = Counter(dict.fromkeys(JOB_OUTCOMES, 0))
        self.latency, self.repartition_seconds = Histogram(), Histogram()
        bands = np.empty(0, bands_layout(settings.ahead)) if settings.ahead else None
        self.recent = Ring(with_bands(np.empty(0, FORECAST), bands).dtype)

    def set_marking(self, marking: Marking | None) -> None:
        self.marking, self.recent_marks = marking, (self.recent_marks or Ring(MARK)) if marking else None

    def warn(self, kind: str, text: str, *arguments: object) -> None:
        """Log it, unless another of its kind was within a minute."""
        if monotonic() - self._warned_at.get(kind, -WARNING_SECONDS) >= WARNING_SECONDS:
            self._warned_at[kind] = monotonic()
            log.warning(text, *arguments)

    def count(self, output: Output) -> None:
        """A sink for all that a batch gave besides its forecasts and marks."""
        self._missing_features(output)
        for family, had_ticks, marks, corrections in output.marks.families if output.marks else ():
            self._last_message |= {family: monotonic()} if had_ticks else {}
            self._last_mark |= {family: monotonic()} if marks else {}
            if corrections:
                self.counts["wrong_times"] += corrections
                self.warn("wrong_times", WRONG_TIMES, family)
        for _, reason in output.passed_over:
            self.passed_over[reason] += 1
            if reason == LEARNED:
                self.warn(LEARNED, "passing over ticks that the loaded state has already learned")
        self.rejected.update(rejection.reason for _, rejection in output.rejected)
        self.repartitions.update(repartition.outcome for repartition in output.repartitions)
        for symbol in output.expired:
            self.counts["expired"] += 1
            for ring in filter(None, (self.recent, self.recent_marks)):
                ring.forget(symbol)

    def show_output(self, output: Output) -> None:
        """A sink for forecasts and marks. On Kafka they are shown only once they have been sent."""
        self.show_forecasts(output.ticks, output.messages())
        if output.marks:
            self.show_marks(*output.marks.columns())

    def show_forecasts(self, ticks: Ticks, forecasts: Records) -> None:
        self.counts["ticks"] += len(forecasts)
        self.counts["steps_back"] += forecasts["stepped_back"].tobytes().count(1)
        self.counts["breaks"] += forecasts["is_break"].tobytes().count(1)
        symbols = len(self.recent.ids)
        self.recent.add(ticks, forecasts)
        if len(ticks) > len(self.recent.ids) - symbols or (len(ticks) and not self.feed):
            self.heard_at = monotonic()
        elif len(ticks):  # A vendor's first price of a symbol may be the last of a day long over.
            heard_at = monotonic() - max(0.0, time() - int(ticks.ts.max()) / SECOND)
            self.heard_at = max(heard_at, self.heard_at or heard_at)

    def is_market_closed(self) -> bool:
        """Whether it is quiet outside the trading hours."""
        is_quiet = self.heard_at is None or monotonic() - self.heard_at > STALE_SECONDS
        return bool(is_quiet and self.mode == LIVE and self.hours and self.hours.open_for(time()) is None)

    def condition(self) -> str:
        """The dashboard's status. It goes by when ticks came, and never by their stamps."""
        if self.status != READY:
            return "waiting" if self.status.endswith(STARTING) else "disconnected"
        if self.is_market_closed():
            return CLOSED
        if self.mode != LIVE or (self.heard_at and monotonic() - self.heard_at <= STALE_SECONDS):
            return self.mode
        open_for = self.hours.open_for(time()) if self.hours else None
        # A service that has restored its symbols had a feed, so there its silence counts from the start.
        is_overdue = monotonic() - self.started > STALE_SECONDS and any(own.slots for own in self.engines.values())
        return (
            "waiting" if not (self.heard_at or is_overdue) or (open_for or STALE_SECONDS) < STALE_SECONDS else "stale"
        )

    def show_marks(self, ticks: Ticks, marks: Records) -> None:
        if self.recent_marks:
            self.counts["marks"] += len(marks)
            self.recent_marks.add(ticks, marks)

    def family_ages(self) -> dict[str, tuple[float, float]]:
        """For each family held here, the seconds since its last tick or quote, and since its last mark.

        Before the first of either, they count from when it was first asked about.
        """
        now, held = monotonic(), [name for e in self.engines.values() if e.families for name in e.families.by_name]
        if self.engines:  # Otherwise it is between two connections, and the families may well come back.
            self._last_message = {name: self._last_message.get(name, now) for name in held}
            self._last_mark = {name: self._last_mark.get(name, now) for name in held}
        return {name: (now - self._last_message[name], now - self._last_mark[name]) for name in held}

    def busiest(self) -> dict[str, Engine]:
        """Each symbol held here, with its engine. One that is split over two partitions is listed once."""
        counts = [(count, symbol, e) for e in self.engines.values() for symbol, count in e.counts().items()]
        ranked: dict[str, Engine] = {}
        for _, symbol, engine in sorted(counts, key=lambda entry: -entry[0]):
            ranked.setdefault(symbol, engine)
        return ranked

    def rolling(self, symbols: dict[str, Engine], scored: Scored = "scores") -> dict[str, Score]:
        scores: dict[str, Score] = {}
        for engine in self.engines.values():
            held = [symbol for symbol, holder in symbols.items() if holder is engine]
            scores.update(zip(held, engine.rolling(held, scored), strict=True))
        return {symbol: scores[symbol] for symbol in symbols}

    def totals(self, most: int) -> list[dict[str, Any]]:
        """The busiest symbols' scores since they began, a row each."""
        rows = []
        for symbol, engine in islice(self.busiest().items(), most):
            scores = engine.scores(symbol)
            marks = self.marking and Score.of(engine.scores(symbol, "mark_scores")["totals"])
            row = {
                "symbol": symbol,
                "ticks": scores["pending"]["seq"],
                "breaks": Breaks.of(scores["breaks"]),
                "marks": marks,
            }
            rows.append(row | vars(Score.of(scores["totals"])))
        return rows
