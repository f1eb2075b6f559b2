"""From a real install of each release to the present code, on Kafka."""

import json
from collections import defaultdict

import numpy as np
import pytest

from scripts.release import installed
from tests.kafka.harness import MODES, Desk
from tests.support import market, skill, wait_for

pytestmark = pytest.mark.cluster
TICKS = market(24_000, symbols=6)


@pytest.mark.parametrize(("version", "mode"), [*(("0.1", mode) for mode in MODES), ("0.2", "exactly-once")])
def test_instances_that_stop_and_are_upgraded_go_on_with_their_learning_and_repeat_nothing(kafka, start, version, mode):
    folder = str(installed(version))
    check = f"import stream_fts; assert stream_fts.__file__.startswith({folder!r})"
    desk, released = Desk(kafka, start, mode=mode), {"env": {"PYTHONPATH": folder}, "prelude": check}
    old = [desk.serve(**released) for _ in range(2)]
    wait_for(lambda: [service.metric("partitions") for service in old] == [1, 1], 120)
    desk.publish(TICKS[:20_000])
    desk.checkpointed()
    scores = old[0].metric("rmse") | old[1].metric("rmse")
    for service in old:
        service.stop()

    new = desk.serve().ready()
    assert new.metric("rmse") == scores
    desk.publish(TICKS[20_000:])
    desk.checkpointed()
    new.stop()
    by_symbol = defaultdict(list)
    for forecast in map(json.loads, desk.forecasts()):
        by_symbol[forecast["symbol"]].append(forecast)
    for symbol, own in by_symbol.items():
        assert [forecast["seq"] for forecast in own] == list(range(1, TICKS.symbols().count(symbol) + 1))
    after = by_symbol["SIM-INDEX"][TICKS[:20_000].symbols().count("SIM-INDEX") :][:300]
    assert all(forecast["warm"] and forecast["forecast"] != forecast["price"] for forecast in after)
    assert skill(*(np.array([forecast[name] for forecast in after]) for name in ("price", "forecast"))) > 0.03

    if version == "0.1":
        assert "format 2" in desk.serve(**released).fails()
