"""A producer's wrong time stamps do no lasting harm, anywhere between the feed and the subscriber."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stream_fts.codec.encode import encode_marks
from stream_fts.kafka.subscribe import Latest
from stream_fts.marks.settings import Marking
from stream_fts.messages import Mark
from stream_fts.models.settings import Settings
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.pipeline import Pipeline
from stream_fts.server.monitor import Monitor
from stream_fts.state.snapshot import Snapshots
from stream_fts.ticks import Ticks
from stream_fts.times import DAY, LATEST, MINUTE, SECOND
from tests.marks.markets import related, with_clocks
from tests.support import START, engine

THIN = {f"TX2025{month:02}": ("a", 0.05, 0, 500) for month in range(3, 13)}
TICKS = related({"TX202501": ("a", 3), "TX202502": ("a", 1)} | THIN, 1300)
TICKS.ts[:] += np.arange(len(TICKS))  # So that no two trades share a stamp.
YEAR = 365 * DAY
FAULTS = st.tuples(
    st.sampled_from(["trades", "one symbol", "clocks", "both"]),
    st.integers(0, 200),
    st.sampled_from([1, 2, 20, 200]),
    st.sampled_from([sign * size for size in (100 * SECOND, 4 * MINUTE, 60 * MINUTE, DAY, YEAR) for sign in (1, -1)]),
)


def with_faults(log, faults):
    """Each is a run of one kind of message from some second on, with the error of its stamps."""
    wrong, is_clock, end = log[np.arange(len(log))], np.isnan(log.price), START
    kinds = {"trades": ~is_clock, "one symbol": log.codes == 0, "clocks": is_clock, "both": log.ts > 0}
    for kind, second, count, error in faults:
        rows = np.flatnonzero(kinds[kind] & (log.ts >= START + (600 + second) * SECOND))[:count]
        wrong.ts[rows], end = log.ts[rows] + error, max(end, log.ts[rows[-1]])
    return wrong, end


def served(log, cuts):
    """As a vendor's feed is, with a restart from its state at each cut."""
    state, outputs = Snapshots(), []
    for first, last in pairwise([0, *sorted(cuts), len(log)]):
        own = Engine(Settings.of(), len(TICKS.names), warm_start=state, marking=Marking())
        own.open_warm_start()
        ends = {symbol: own.last_trade_time(symbol) for symbol in own.slots}
        pipeline = Pipeline(own, [outputs.append], on_already_learned="drop", learned_until=ends, live_since=LATEST)
        pipeline.run([Batch.of(log[first:last])])
        state = own.snapshots()
    return own, outputs


def marks_between(outputs, start, end):
    return sum(((start <= ts) & (ts < end)).sum() for ts in (output.marks.columns()[0].ts for output in outputs))


@settings(max_examples=60)
@given(st.lists(FAULTS, min_size=1, max_size=3), st.sampled_from([1, 5]), st.lists(st.integers(2800, 4800), max_size=3))
@example([("clocks", 0, 2, 4 * MINUTE)], 1, [])
@example([("trades", 0, 200, DAY)], 1, [3600])
def test_half_a_minute_after_wrong_stamps_all_is_well(faults, clock_seconds, cuts):
    log = with_clocks(TICKS, clock_seconds)
    wrong, end = with_faults(log, faults)
    since = end + 30 * SECOND
    row = int(np.searchsorted(log.ts, since))
    own, outputs = served(wrong, [*cuts, row])

    forecast = np.concatenate([output.ticks.ts for output in outputs])
    assert np.isin(TICKS.ts[TICKS.ts >= since], forecast).all()
    later = outputs[sorted([*cuts, row]).index(row) + 1 :]
    assert marks_between(later, since, since + MINUTE) >= 0.8 * marks_between(served(log, [])[1], since, since + MINUTE)
    assert marks_between(later, TICKS.ts[-1] + SECOND, LATEST) == 0

    subscriber = Latest(Mark)
    for output in outputs:
        for message in encode_marks(*output.marks.columns()).tolist() * 2:  # As after a crash.
            subscriber.read(message)
    current = [Mark.model_validate_json(own) for own in encode_marks(*own.last_marks(own.slots)).tolist()]
    assert subscriber.of == {mark.symbol: mark for mark in current}
    assert all(mark.ts.timestamp() * SECOND <= TICKS.ts[-1] for mark in current)


@pytest.mark.parametrize("fault", [("clocks", 0, 2, 4 * MINUTE), ("trades", 0, 200, DAY), ("trades", 0, 1, 0)])
def test_wrong_times_that_cost_marks_are_counted_and_logged(fault, caplog):
    monitor = Monitor(Settings.of(), "", Marking(), None)
    for output in served(with_faults(with_clocks(TICKS, 1), [fault])[0], [])[1]:
        monitor.count(output)
    assert bool(monitor.counts["wrong_times"]) == ("stamped ahead" in caplog.text) == bool(fault[-1])


def at(*rows):
    return Ticks.from_rows([(symbol, START + after, 1.0, 0.0) for symbol, after in rows])


@pytest.mark.parametrize("run", [["NEW"], ["NEW"] * 200, ["A", "NEW"] * 100])
def test_stamps_of_next_year_evict_no_symbol_that_is_trading(run):
    own, wrong = engine(max_symbols=2), [(symbol, YEAR + row * SECOND) for row, symbol in enumerate(run)]
    output = own.process(at(("A", 0), ("B", 0), *wrong, ("A", MINUTE), ("B", MINUTE), ("NEW", YEAR + DAY)))
    assert (output.expired, len(output.refused), own.counts()["B"]) == ([], run.count("NEW") + 1, 2)


def test_a_year_that_has_really_passed_is_believed_after_five_minutes_and_through_restarts():
    own = engine(max_symbols=1)
    own.process(at(("A", 0)))
    for minute in range(6):
        (snapshot,), own = own.snapshots(), engine(max_symbols=1)
        own.restore(snapshot)
        output = own.process(at(("NEW", YEAR + minute * MINUTE)))
        assert (output.challenged, output.expired) == (["A"], ["A"] * (minute == 5))


def test_symbols_that_are_only_on_view_take_no_room_from_new_ones():
    stored = engine()
    stored.process(at(("A", 0), ("B", 0)))
    own = Engine(stored.settings, 2, warm_start=stored.snapshots())
    own.open_warm_start()
    assert own.process(at(("A", 1), ("NEW", 2))).forecasts["seq"].tolist() == [2, 1]
    assert set(own.snapshots().symbols) == {"A", "B", "NEW"}
