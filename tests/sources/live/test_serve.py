"""`serve --feed`: its dashboard, its recording and its state."""

import json
import subprocess
from pathlib import Path

import pytest

from stream_fts.codec.encode import encode_ticks
from stream_fts.errors import DataError
from stream_fts.state import statefile
from tests.marks.markets import related
from tests.sources.live import vendors
from tests.sources.live.vendors import DROP, KEY, fugle_trade, twse_row
from tests.support import COMMAND, FIXTURES, invoke, invoke_json, run, wait_for

KEEP = "--record", "feed.jsonl", "--load-state", "live.state", "--save-state", "live.state"


def snapshots(name):
    return statefile.decode(Path(name).read_bytes()).snapshots.symbols


def test_a_closed_market_shows_its_last_value_and_a_restart_does_not_learn_it_again(start):
    with vendors.Twse([twse_row("t00", "13:33:00", "23180.44", "9")]) as server:
        service = start("serve", "--feed", "twse:t00", "--feed-url", server.url, *KEEP).ready().reach(1)
        overview = json.loads(service.get("/api/overview")[1])
        assert [(row["symbol"], row["price"]) for row in overview["symbols"]] == [("TAIEX", 23180.44)]
        assert "closed" in overview["market"]
        service.stop()
        again = start("serve", "--feed", "twse:t00", "--feed-url", server.url, *KEEP).ready()
        wait_for(lambda: again.metric("passed_over_total")["already_learned"])
        again.stop()
    assert invoke_json("backtest", "feed.jsonl")["forecasts"] == 1


def test_gaps_are_counted_a_lost_feed_is_not_ready_and_the_key_is_never_shown(start):
    with vendors.Fugle([fugle_trade(1, 100), DROP], [fugle_trade(1, 100), fugle_trade(2, 101)]) as server:
        service = start("serve", "--feed", "fugle:2330", "--feed-url", server.url, *KEEP, env={"FUGLE_API_KEY": KEY})
        assert (service.reach(2).metric("feed_gaps_total"), service.metric("ticks_total")) == (1, 2)
    wait_for(lambda: service.get("/readyz")[0] == 503)
    shown = "".join(service.get(path)[1] for path in ("/readyz", "/metrics", "/api/overview"))
    service.stop()
    assert "Fugle stock: " in shown
    assert KEY not in shown + service.log + Path("feed.jsonl").read_text()


def test_a_bad_key_ends_the_service(start):
    with vendors.Fugle() as server:
        service = start("serve", "--feed", "fugle:2330", "--feed-url", server.url, env={"FUGLE_API_KEY": "wrong"})
        assert "Invalid authentication credentials" in service.fails()


def test_through_a_kill_the_state_is_that_of_a_backtest_of_the_recording():
    lines = encode_ticks(related(seconds=1500))
    lines[700], lines[720] = lines[720], lines[700]
    lines[900:900] = lines[800:900]  # The checks on files would play these once, and in order.
    serve = ["serve", "--feed", "-", "--marks", "--port", "0", "--checkpoint-seconds", "30", *KEEP]
    with subprocess.Popen([*COMMAND, *serve], stdin=subprocess.PIPE) as first:
        first.stdin.write(b"\n".join([b"a banner", *lines[:2000], b""]))
        first.stdin.flush()
        wait_for(lambda: Path("feed.jsonl").exists() and Path("feed.jsonl").read_bytes().count(b"symbol") == 2000, 120)
        first.kill()
    with Path("feed.jsonl").open("ab") as file:
        file.write(lines[2000][:30])
    assert "learned the 2000 ticks" in run(*serve, input=b"\n".join(lines[2000:]).decode()).stderr
    result = invoke_json("backtest", "feed.jsonl", "--marks", "--save-state", "backtest.state")
    assert (result["forecasts"], result["marks"]["sent"] > 100) == (len(lines), True)
    assert snapshots("live.state") == snapshots("backtest.state")
    assert '"text": "a banner"' in Path("feed.jsonl").read_text()


def test_the_state_is_saved_on_a_timer(start):
    with vendors.Twse([twse_row("t00", "13:33:00", "23180.44", "9")]) as server:
        start("serve", "--feed", "twse:t00", "--feed-url", server.url, *KEEP, "--checkpoint-seconds", 0.1).ready()
        assert list(wait_for(lambda: snapshots("live.state"))) == ["TAIEX"]


@pytest.mark.parametrize(("flag", "words"), [("--record", "not a recording"), ("--save-state", "would be lost")])
def test_another_file_is_never_written_to(flag, words):
    Path("mine.csv").write_text("ts,price\n")
    invoke("backtest", FIXTURES / "recording-1.jsonl", "--save-state", "first.state")
    loaded = "--load-state", "first.state"
    assert words in run("serve", "--feed", "-", "--port", 0, flag, "mine.csv", *loaded, input="", status=2).stderr
    assert Path("mine.csv").read_text() == "ts,price\n"


def test_a_recording_of_format_1_opens_and_a_later_one_is_refused():
    recording = FIXTURES / "recording-1.jsonl"
    assert invoke_json("backtest", recording)["forecasts"] == 3
    Path("later.jsonl").write_text(recording.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(DataError, match="format 2, from a later release"):
        invoke("backtest", "later.jsonl")
