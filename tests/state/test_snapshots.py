import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts import run_backtest
from stream_fts.errors import DataError, UsageError
from stream_fts.jit import layout
from stream_fts.state import statefile
from stream_fts.state.snapshot import STORED_FIELDS, NewerFormatError, pack, stored_layout, unpack
from tests.support import FIXTURES, engine, market


@pytest.fixture(scope="module")
def snapshot():
    own = engine()
    own.process(market(300, symbols=1))
    return own.snapshot("SIM-INDEX")


@given(st.data())
def test_any_damage_to_a_state_file_is_noticed(snapshot, data):
    whole = bytearray(b"".join(statefile.encode([snapshot])))
    at = data.draw(st.integers(10, len(whole) - 1))
    if data.draw(st.booleans()):
        del whole[at:]
    else:
        whole[at] ^= data.draw(st.integers(1, 255))
    with pytest.raises(DataError):
        statefile.decode(bytes(whole))


def test_a_newer_format_says_to_upgrade(snapshot):
    with pytest.raises(DataError, match=r"format 9.*upgrade"):
        engine().restore(snapshot[:4] + b"\x09" + snapshot[5:])


def test_other_settings_are_named(snapshot):
    with pytest.raises(UsageError, match="order is 2 but was 3"):
        engine(order=2).restore(snapshot)


def test_a_later_layout_takes_an_earlier_one_by_name_and_never_the_reverse():
    earlier = layout(count="<i8", inner=layout(sums=("<f8", (2, 2))))
    later = layout(new="?", inner=layout(extra="<f8", sums=("<f8", (3, 3))), count="<i8")
    stored, grown = np.array([(7, ([[1, 2], [3, 4]],))], earlier), np.zeros(1, later)
    unpack(pack("X", {}, {"state": stored[0]})).fill("state", grown)
    assert (grown["count"][0], grown["new"][0], grown["inner"]["extra"][0]) == (7, False, 0)
    assert grown["inner"]["sums"][0].tolist() == [[1, 2, 0], [3, 4, 0], [0, 0, 0]]
    with pytest.raises(NewerFormatError, match=r"state\.new.*upgrade"):
        unpack(pack("X", {}, {"state": grown[0]})).fill("state", np.zeros(1, earlier))


def layouts_in(snapshots):
    return {
        (name, is_family): {part: stored.dtype for part, stored in unpack(data).parts.items()}
        for name, is_family, data in snapshots.entries()
    }


def field_paths(record, path=""):
    for name in record.names or ():
        yield f"{path}.{name}"
        yield from field_paths(record[name].base, f"{path}.{name}")


def test_what_is_stored_again_keeps_every_stored_name_of_the_release():
    released, ticks = (FIXTURES / "release-0.3" / name for name in ("marks.state", "ticks.parquet"))
    run_backtest(ticks, family="TX*", feature="signal", ahead=[5, 30], repartition_every=256, save_state="again")
    before, after = (layouts_in(statefile.decode(path.read_bytes()).snapshots) for path in (released, Path("again")))
    assert before.keys() <= after.keys()
    for key, parts in before.items():
        for part, record in parts.items():
            assert set(field_paths(record)) <= set(field_paths(after[key][part]))


def test_no_new_name_of_a_field_is_one_that_a_release_has_stored():
    """It would be stored under another name wherever it stands, and no longer be found."""
    pickles = (pickle.loads(path.read_bytes()) for path in (FIXTURES / "release-0.2").glob("*.pickle"))
    records = [stored_layout(model._states.dtype) for model in pickles]
    state = statefile.decode((FIXTURES / "release-0.2" / "marks.state").read_bytes())
    records += [record for parts in layouts_in(state.snapshots).values() for record in parts.values()]
    assert not {path.rpartition(".")[2] for record in records for path in field_paths(record)} & STORED_FIELDS.keys()
