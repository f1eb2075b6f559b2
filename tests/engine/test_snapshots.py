import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts.engine import statefile
from stream_fts.errors import DataError, UsageError
from stream_fts.jit import layout
from stream_fts.runner.settings import Settings
from stream_fts.runner.snapshot import NewerFormatError, pack, unpack
from tests.support import engine, market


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
    unpack(pack("X", Settings.of(), state=stored[0])).fill("state", grown)
    assert (grown["count"][0], grown["new"][0], grown["inner"]["extra"][0]) == (7, False, 0)
    assert grown["inner"]["sums"][0].tolist() == [[1, 2, 0], [3, 4, 0], [0, 0, 0]]
    with pytest.raises(NewerFormatError, match=r"state\.new.*upgrade"):
        unpack(pack("X", Settings.of(), state=grown[0])).fill("state", np.zeros(1, earlier))
