"""The brokers' own messages on the ticks topic, and their feeds through `publish`."""

import json
import subprocess

from tests.sources.live import vendors
from tests.sources.live.vendors import BOOK, shioaji_tick
from tests.support import COMMAND, wait_for


def test_a_trade_that_comes_as_tick_and_quote_counts_once_across_a_crash(desk):
    def send(*messages):
        desk.send([json.dumps(message).encode() for message in messages])
        desk.checkpointed()

    service = desk.serve()
    send(shioaji_tick(0, 0, volume=0, **BOOK), shioaji_tick(1, 100), {"type": "heartbeat"})
    service.kill()
    service = desk.serve()
    error = {"event": "error", "data": {"message": "Too many subscriptions"}}
    send(shioaji_tick(1, 100, **BOOK), shioaji_tick(2, 101, **BOOK), shioaji_tick(2, 101), error)
    assert [json.loads(forecast)["price"] for forecast in desk.forecasts()] == [100, 101]
    assert [json.loads(record.value) for record in desk.records(desk.topics.dead_letters)] == [error]
    assert "Too many subscriptions" in service.log


def test_publish_forwards_a_live_feed_until_it_is_stopped(desk):
    script = [("bidask_fop", shioaji_tick(1, 100, volume=0, **BOOK)), ("tick_fop", shioaji_tick(2, 101))]
    with vendors.Shioaji(script) as server:
        command = [*COMMAND, "publish", "shioaji:TXFR1", "--feed-url", server.url, "--marks", *desk.inlet]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as publisher:
            try:
                wait_for(lambda: len(desk.records(desk.topics.ticks)) == 2)
            finally:
                publisher.terminate()
            assert (publisher.wait(20), publisher.stdout.read()[:17]) == (0, "published 1 tick ")
    assert [json.loads(record.value).get("price") for record in desk.records(desk.topics.ticks)] == [None, 101]
