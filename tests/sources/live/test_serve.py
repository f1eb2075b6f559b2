"""`serve --feed`: its dashboard, its recording and its state."""

import asyncio
import json
import resource
import subprocess
import time
from datetime import UTC, datetime
from functools import partial
from hashlib import sha256
from pathlib import Path

import pytest

from stream_fts import read_ticks
from stream_fts.codec.encode import encode_ticks
from stream_fts.errors import DataError
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.pipeline import Pipeline
from stream_fts.server.feed import FileStore
from stream_fts.state import statefile
from stream_fts.state.recording import Recording
from stream_fts.times import SECOND, TAIPEI
from tests.marks.markets import related, with_clocks
from tests.sources.live import vendors
from tests.sources.live.vendors import DROP, KEY, fugle_trade, twse_row
from tests.support import COMMAND, FIXTURES, engine, invoke, invoke_json, market, run, series, wait_for

KEEP = "--record", "feed.jsonl", "--load-state", "live.state", "--save-state", "live.state"


def snapshots(name):
    return statefile.decode(Path(name).read_bytes()).snapshots.symbols


def test_a_closed_market_shows_its_last_value_and_a_restart_does_not_learn_it_again(start):
    later = (datetime.now(TAIPEI).hour + 12) % 24
    closed_now = "--hours", f"{later}:00-{later}:30"
    with vendors.Twse([twse_row("t00", "13:33:00", "23180.44", "9")]) as server:
        service = start("serve", "--feed", "twse:t00", "--feed-url", server.url, *KEEP, *closed_now).ready().reach(1)
        assert json.loads(service.get("/api/symbol?symbol=TAIEX")[1])["forecast"]["price"] == 23180.44
        assert json.loads(service.get("/api/overview")[1])["condition"] == "market closed"
        service.stop()
        again = start("serve", "--feed", "twse:t00", "--feed-url", server.url, *KEEP).ready()
        wait_for(lambda: again.metric("passed_over_total")["already_learned"])
        again.stop()
    assert invoke_json("backtest", "feed.jsonl")["forecasts"] == 1


def test_a_restart_shows_the_last_values_at_once_and_a_last_trade_stamped_ahead_drops_no_later_one(start):
    trades = [fugle_trade(number, 100 + number) for number in range(6)]
    trades[2]["data"]["time"] += 86_400 * SECOND
    with vendors.Fugle(trades[:3], [], trades[2:]) as server:
        serve = partial(start, "serve", "--feed", "fugle:2330", "--feed-url", server.url, env={"FUGLE_API_KEY": KEY})
        first = serve(*KEEP).reach(3)
        latest = first.get("/latest")
        first.stop()
        quiet = serve(*KEEP).ready()
        assert quiet.get("/latest") == latest
        quiet.stop()
        (last := serve(*KEEP).reach(3)).stop()
    assert "already learned" in last.log
    assert read_ticks("feed.jsonl")["price"].to_list() == list(range(100, 106))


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


def test_a_quiet_vendor_gets_clocks_that_stay_behind_its_delay_and_the_recording_gives_the_same_state(start):
    class Late(vendors.Fugle):
        def script(self):
            for number in range(1, 60):
                yield fugle_trade(number, 100 + number * number % 7, time=int((time.time() - 2) * SECOND))

    with Late() as server:
        feed = "--feed", "fugle:2330", "--feed-url", server.url
        service = start("serve", *feed, "--marks", *KEEP, env={"FUGLE_API_KEY": KEY}).reach(59)
        wait_for(lambda: Path("feed.jsonl").read_text().count('"clock"') >= 3)
        last = json.loads([line for line in Path("feed.jsonl").read_text().splitlines() if '"clock"' in line][-1])
        assert datetime.fromisoformat(last["ts"]).timestamp() < time.time() - 2
        service.stop()
    invoke("backtest", "feed.jsonl", "--marks", "--save-state", "backtest.state")
    assert list(statefile.decode(Path("live.state").read_bytes()).snapshots) == list(
        statefile.decode(Path("backtest.state").read_bytes()).snapshots
    )


def test_a_daily_recording_recovers_and_replays_exactly_across_its_files():
    ticks = with_clocks(related(seconds=1500), 1)
    ticks.ts[999] += 3600 * SECOND  # Neither this nor the trades that come again may move or merge at a change of file.
    lines = encode_ticks(ticks)
    lines[2000:2000] = lines[1950:2000]
    serve = ["serve", "--feed", "-", "--marks", "--port", "0", "--checkpoint-seconds", "30", "--record-daily", *KEEP]
    code = (
        "from datetime import date; from pathlib import Path; from stream_fts.state.recording import Recording\n"
        "Recording._today = lambda self: date.fromisoformat(Path('today').read_text())\n"
        "from stream_fts.cli import main; main()"
    )

    def recorded():
        return sum(path.read_bytes().count(b'"ts"') for path in Path().glob("feed-*.jsonl"))

    Path("today").write_text("2025-01-06")
    with subprocess.Popen([COMMAND[0], "-c", code, *serve], stdin=subprocess.PIPE) as first:
        for day, end in ((7, 1000), (8, 2000), (9, 3000)):
            first.stdin.write(b"".join(line + b"\n" for line in lines[end - 1000 : end]))
            first.stdin.flush()
            wait_for(lambda end=end: recorded() == end, 120)
            Path("next").write_text(f"2025-01-0{day}")
            Path("next").replace("today")
        first.kill()
    assert "learned the" in run(*serve, input=b"\n".join(lines[3000:]).decode()).stderr
    files = sorted(Path().glob("feed*"), reverse=True)
    assert [path.name for path in files[1:]] == [f"feed-2025-01-0{day}.jsonl" for day in (8, 7, 6)]
    invoke("backtest", *files, "--marks", "--save-state", "backtest.state")
    assert snapshots("live.state") == snapshots("backtest.state")


async def test_a_checkpoint_holds_its_own_moment_while_ticks_go_on_and_packs_only_what_changed(monkeypatch):
    own, ticks, packed = engine(max_symbols=400), market(9000, symbols=300), []
    store = FileStore(own, recording := Recording(Path("r.jsonl"), "test"), Path("s"))
    pipeline = Pipeline(own, [store], store)
    pipeline.run([Batch.of(ticks[:6000])])
    expected = own.snapshots().symbols
    store.begin_checkpoint()
    for first in range(6000, 9000, 100):
        pipeline.run([Batch.of(ticks[first : first + 100])])
        await asyncio.sleep(0)
    while store.is_busy():
        await asyncio.sleep(0.01)
    assert snapshots("s") == expected
    after = recording.after_save(sha256(Path("s").read_bytes()).hexdigest())
    assert [line for lines in after for line in lines][1:] == encode_ticks(ticks[6000:])

    await store.checkpoint()
    monkeypatch.setattr(own, "snapshot", lambda symbol, take=own.snapshot: packed.append(symbol) or take(symbol))
    pipeline.run([Batch.of(series([1, 2]))])
    await store.checkpoint()
    assert (packed.copy(), snapshots("s")) == (["X"], own.snapshots().symbols)
    recording.close()


@pytest.mark.parametrize(("flag", "name"), [("--save-state", "live.state"), ("--record", "feed.jsonl")])
def test_a_file_that_cannot_grow_is_named(flag, name):
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (20_000, 20_000))
    lines = b"\n".join(encode_ticks(market(3000))).decode()
    run("serve", "--feed", "-", "--port", 0, input=lines)  # So that the kernels are cached.
    error = run("serve", "--feed", "-", "--port", 0, flag, name, input=lines, preexec_fn=limit, status=1).stderr
    assert f"{name}: File too large" in error


@pytest.mark.parametrize("zones", [(None, UTC), (UTC, None)])
def test_recovery_finds_the_last_save_when_daily_files_are_turned_on_or_off(zones):
    first = Recording(Path("r.jsonl"), "test", zones[0])
    first.begin_save()("a" * 64)
    first.add([b"a tick"])
    first.close()
    time.sleep(0.02)
    second = Recording(Path("r.jsonl"), "test", zones[1])
    assert b"a tick" in [line for lines in second.after_save("a" * 64) for line in lines]
    second.close()
