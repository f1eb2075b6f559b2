import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts.engine import statefile
from stream_fts.errors import DataError, UsageError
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
    with pytest.raises(DataError, match=r"format 2.*upgrade"):
        engine().restore(snapshot[:4] + b"\x02" + snapshot[5:])


def test_other_settings_are_named(snapshot):
    with pytest.raises(UsageError, match="order is 2 but was 3"):
        engine(order=2).restore(snapshot)
