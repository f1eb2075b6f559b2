import numpy as np
import pytest

from stream_fts.models.settings import Settings
from stream_fts.pipeline import edits
from stream_fts.pipeline.engine import Engine
from tests.marks.markets import marking_engine, marks_of, related
from tests.support import engine, market, skill

TICKS = market(9000, symbols=1)


@pytest.mark.parametrize("cut", [520, 6000])
@pytest.mark.parametrize(
    "change",
    [
        {"order": 2},
        {"intervals": 3},
        {"linear": False},
        {"tree": False},
        {"repartition_every": 128},
        {"pso": False, "seed": 4},
    ],
    ids=str,
)
def test_under_other_settings_a_symbol_stays_warm_and_does_as_well_as_one_that_always_had_them(change, cut):
    before, settings = engine(), Settings.of(**change)
    before.process(TICKS[:cut])
    (after := Engine(settings, 1)).restore(edits.retuned(before.snapshot("SIM-INDEX"), settings))
    result, always = after.process(TICKS[cut:]), engine(**change).process(TICKS).forecasts[cut:]
    assert result.forecasts["seq"].tolist() == always["seq"].tolist()
    assert result.forecasts["warm"].all()
    assert skill(TICKS.price[cut:], result.forecasts["forecast"]) > skill(TICKS.price[cut:], always["forecast"]) - 0.01
    assert len(result.repartitions) > 10 or "repartition_every" not in change


def test_another_model_starts_afresh_and_keeps_the_count():
    (before := engine()).process(TICKS[:500])
    (after := engine("ar")).restore(edits.retuned(edits.reset(before.snapshot("SIM-INDEX")), Settings.of("ar")))
    records, fresh = after.process(TICKS[500:]).forecasts, engine("ar").process(TICKS[500:]).forecasts
    assert np.array_equal(records["forecast"], fresh["forecast"])
    assert np.array_equal(records["seq"], fresh["seq"] + 500)


def test_a_family_forgets_a_member_and_goes_on():
    ticks, before, after = related(seconds=3000), marking_engine(), marking_engine()
    before.process(ticks[:3000])
    for _, is_family, snapshot in before.snapshots().entries():
        after.restore(edits.without_members(snapshot, ["TX202501"]) if is_family else snapshot)
    assert after.families.by_name["*"].members["trades"][1] == 0
    assert set(marks_of([after.process(ticks[3000:])])["symbol"]) == set(ticks.names)
