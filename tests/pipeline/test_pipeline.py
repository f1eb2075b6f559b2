import json
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from stream_fts.codec.decode import Decoder
from stream_fts.errors import DataError
from stream_fts.marks.families import Families
from stream_fts.marks.settings import Marking
from stream_fts.models.settings import Settings
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.pipeline import Pipeline, Store
from stream_fts.pipeline.threads import Workers
from stream_fts.times import DAY, TAIPEI
from tests.support import engine, market, same

TICKS = market(3000)


def batches(ticks, size=500):
    return [Batch.of(ticks[start : start + size]) for start in range(0, len(ticks), size)]


@pytest.mark.parametrize("threads", [0, 3])
def test_every_sink_gets_every_output_in_order(pool, threads):
    first, second = [], []
    Pipeline(engine(), [first.append, second.append], workers=Workers(pool, threads) if threads else None).run(
        batches(TICKS)
    )
    assert list(map(id, first)) == list(map(id, second))
    assert same(np.concatenate([output.forecasts for output in first]), engine().process(TICKS).forecasts)


def test_marks_that_lag_the_forecasts_change_nothing_even_where_a_slot_is_reused():
    class Late(ThreadPoolExecutor):
        def submit(self, work, *arguments):
            return super().submit(lambda: time.sleep(0.05) or work(*arguments))

    first, later = market(1000, symbols=2), market(1000, symbols=2, seed=1)
    source = batches(first) + batches(replace(later, names=["X", "Y"], ts=later.ts + 20 * DAY), 1000)

    def run(workers):
        own, outputs = Engine(Settings.of(), capacity=2, marking=Marking()), []
        Pipeline(own, [outputs.append], workers=workers).run(source)
        assert sorted(outputs[-1].expired) == sorted(first.names)
        marks = np.concatenate([output.marks.columns()[1] for output in outputs])
        return own.snapshots(), marks, np.concatenate([output.mark_errors for output in outputs])

    with Late(2) as pool:
        (state, *records), (expected_state, *expected) = run(Workers(pool, 2)), run(None)
    assert state == expected_state
    assert all(map(same, records, expected))


def test_a_fault_in_the_marks_of_one_batch_ends_the_run_before_any_later_is_marked(pool, monkeypatch):
    calls, outputs = [], []

    def fail(*arguments):
        calls.append(arguments)
        raise MemoryError

    monkeypatch.setattr(Families, "advance", fail)
    with pytest.raises(MemoryError):
        Pipeline(Engine(Settings.of(), marking=Marking()), [outputs.append], workers=Workers(pool, 3)).run(
            batches(TICKS)
        )
    assert (len(calls), outputs) == (1, [])


def test_the_store_gets_only_what_will_be_learned_and_gets_it_first():
    trade = {"code": "TXFA5", "datetime": "2025-01-06T09:00:00", "close": 23000, "volume": 2, "total_volume": 9}
    messages = [trade, trade | {"bid_price": [22999], "ask_price": [23000]}, trade | {"code": "MXFA5"}, "no tick"]
    logged, outputs, learner = [], [], engine()

    class Log(Store):
        def append(self, batch):
            logged.append((batch.ticks.symbols(), learner.counts()))

    batch = Decoder(TAIPEI).decode([json.dumps(message).encode() for message in messages])
    Pipeline(learner, [outputs.append], Log(), symbols=("TX*",)).run([batch])
    assert (logged, learner.counts()) == ([(["TXFA5"], {})], {"TXFA5": 1})
    assert sorted(outputs[0].passed_over) == [(1, "repeat"), (2, "not selected")]
    assert [(index, reason) for index, (reason, _) in outputs[0].rejected] == [(3, "invalid")]


def test_too_many_symbols_are_rejected_with_one_warning_or_raise():
    outputs, warnings = [], []
    Pipeline(engine(max_symbols=2), [outputs.append], warn=warnings.append).run(batches(TICKS))
    assert len(warnings) == 1
    assert sum(len(output.ticks) + len(output.rejected) for output in outputs) == len(TICKS)
    assert {reason for output in outputs for _, (reason, _) in output.rejected} == {"too_many_symbols"}
    with pytest.raises(DataError, match="raise --max-symbols"):
        Pipeline(engine(max_symbols=2), on_too_many_symbols="raise").run(batches(TICKS))


def test_ticks_that_a_warm_start_has_learned_are_warned_of_dropped_or_raise():
    ticks = market(3000, symbols=1)
    cut = int(np.flatnonzero(np.diff(ticks.ts))[100]) + 1
    (earlier := engine()).process(ticks[:cut])

    def run(choice):
        learner, warnings = Engine(earlier.settings, warm_start=earlier.snapshots()), []
        Pipeline(learner, on_already_learned=choice, warn=warnings.append).run(batches(ticks, 30))
        return learner.counts()["SIM-INDEX"], len(warnings)

    assert (run("warn"), run("drop")) == ((cut + 3000, 1), (3000, 0))
    with pytest.raises(DataError, match="learned twice"):
        run("raise")
