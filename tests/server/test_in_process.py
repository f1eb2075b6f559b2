import json
import socket
import urllib.request
from itertools import islice
from urllib.parse import urlsplit

import psutil

from stream_fts.messages import Forecast
from stream_fts.models.common.record import FORECAST
from stream_fts.server import ring as recent
from stream_fts.server.http import MAX_CLIENTS
from tests.marks.markets import related
from tests.support import engine, invoke, market, run, wait_for, write_csv

FIXED_METRICS = ("rmse", "last_price_rmse", "skill", "mae", "mape", "interval_coverage")


def test_the_demo_says_that_it_is_simulated_and_prints_its_url_and_scores():
    printed = run("demo", "--duration", 0.5, "--port", 0).stdout
    assert "a simulated market: http://127.0.0.1:" in printed
    assert "SIM-INDEX" in printed


def test_a_replay_ends_with_the_backtests_scores(tmp_path):
    path = write_csv(market(20_000), tmp_path / "t.csv")
    replayed = run("serve", "--replay", path, "--speed", "max", "--port", 0).stdout
    assert replayed.splitlines()[-5:] == invoke("backtest", path).splitlines()[-5:]


def test_the_routes_and_metrics_of_a_running_service(start):
    service = start("demo", "--max-metric-symbols", 4).ready().reach(12_000)
    assert service.get("/healthz") == (200, "ok\n")
    assert [len(service.metric(name)) for name in FIXED_METRICS] == [4] * 6
    assert service.metric("symbols_without_metrics") == 5
    assert service.metric("repartition_seconds_count") >= sum(service.metric("repartitions_total").values()) > 6
    assert service.metric("forecast_latency_seconds_count") >= 12_000
    assert service.get("/static/__init__.py")[0] == 404
    assert "choose another --port" in start("demo", port=urlsplit(service.url).port).fails()
    service.stop()
    assert "last-price RMSE" in service.log


def test_events_stream_one_symbol_without_a_gap_and_do_not_hold_up_the_stop(start):
    service = start("demo").ready().reach(12_000)
    with urllib.request.urlopen(service.url + "/forecasts?symbol=SIM-MINI") as stream:
        assert stream.headers["Content-Type"] == "text/event-stream"
        forecasts = [
            Forecast(**json.loads(line[5:])) for line in islice((x for x in stream if x.startswith(b"data:")), 40)
        ]
        service.stop()
    assert {forecast.symbol for forecast in forecasts} == {"SIM-MINI"}
    assert [forecast.seq - forecasts[0].seq for forecast in forecasts] == list(range(40))


def test_stuck_clients_stop_no_tick_and_grow_no_memory(start):
    service = start(
        "demo", prelude="import stream_fts.server.service as live; live.DEMO_RATE, live.DEMO_HEAD_START = 1e5, 0"
    ).ready()
    process = psutil.Process(service.reach(recent.CAPACITY + 50_000).process.pid)
    with_a_full_ring = process.memory_info().rss
    clients = [socket.create_connection(("127.0.0.1", urlsplit(service.url).port)) for _ in range(MAX_CLIENTS)]
    for client in clients:
        client.sendall(b"GET /forecasts HTTP/1.1\r\nHost: test\r\n\r\n")
        client.recv(1)
    assert service.get("/forecasts")[0] == 503
    service.reach(service.metric("ticks_total") + 3 * recent.CAPACITY)
    assert process.memory_info().rss - with_a_full_ring < 20e6
    for client in clients:
        client.close()
    wait_for(lambda: service.get("/forecasts?" + "symbol=a&" * 101)[0] == 400)
    service.stop()


def test_the_ring_gives_back_the_latest_in_order_after_it_wraps(monkeypatch):
    monkeypatch.setattr(recent, "CAPACITY", 100)
    ticks, ring, own = market(350), recent.Ring(FORECAST), engine()
    for start in range(0, 350, 70):
        ring.add(part := ticks[start : start + 70], own.process(part).forecasts)
    assert ring.take(ring.positions(0, None))[0].ts.tolist() == ticks.ts[-100:].tolist()
    chosen, _ = ring.take(ring.positions(280, [ring.ids["SIM-MINI"]]))
    assert chosen.price.tolist() == ticks.price[280:][ticks.codes[280:] == 1].tolist()


def test_a_thin_symbol_keeps_its_history_while_busy_ones_fill_the_ring(monkeypatch):
    monkeypatch.setattr(recent, "CAPACITY", 500)
    monkeypatch.setattr(recent, "KEPT", 50)
    ticks, ring, own = related({"BUSY": ("a", 2), "THIN": ("a", 0.02)}, 4000), recent.Ring(FORECAST), engine()
    for start in range(0, len(ticks), 170):
        ring.add(part := ticks[start : start + 170], own.process(part).forecasts)
        prices = ticks.price[: start + 170][ticks.codes[: start + 170] == 1].tolist()
        kept = ring.last("THIN", 1000)[0].price.tolist()
        assert kept == prices[len(prices) - len(kept) :]
        assert min(len(prices), 50) <= len(kept) < 70
