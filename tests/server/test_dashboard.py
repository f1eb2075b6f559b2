"""The dashboard in a browser, and its status."""

import json
import subprocess
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from stream_fts.hours import TAIFEX
from stream_fts.server import monitor as monitoring
from tests.kafka.harness import Desk
from tests.support import COMMAND, PHONE, axis_labels, drawn, engine, market, series, write_csv

HOSTILE = "<b>x</b><img src=x onerror=alert(1)>"


def status(page, text):
    page.wait_for_selector(f"#status:text-is('{text}')")


def test_the_status_goes_by_when_ticks_came_and_by_the_hours(monkeypatch):
    own = engine()
    monitor, now = monitoring.Monitor(own.settings, "", None, TAIFEX), 0.0
    for clock in ("time", "monotonic"):
        monkeypatch.setattr(monitoring, clock, lambda: now)
    steps = [
        ("10:00:00", "joining the group", False, "waiting"),
        ("10:00:01", "ready", False, "waiting"),
        ("10:00:02", "ready", True, "live"),
        ("10:00:30", "ready", False, "live"),
        ("10:00:33", "ready", False, "stale"),
        ("10:00:34", "cannot reach Kafka", False, "disconnected"),
        ("13:45:10", "ready", True, "live"),
        ("13:46:00", "ready", False, "market closed"),
        ("15:00:10", "ready", False, "waiting"),
        ("15:00:40", "ready", False, "stale"),
    ]
    for clock, monitor.status, has_tick, expected in steps:
        now = datetime.fromisoformat(f"2020-01-06 {clock}+08:00").timestamp()
        if has_tick:  # Its stamp lies years ahead.
            monitor.show_output(own.process(series([100])))
        assert (monitor.condition(), monitor.is_market_closed()) == (expected, expected == "market closed"), clock


def test_a_stopped_publisher_is_stale_and_its_ages_grow(kafka, start, visit):
    desk = Desk(kafka, start)
    service = desk.serve(prelude="import stream_fts.server.monitor as own; own.STALE_SECONDS = 2").ready()
    page = visit(service.url)
    status(page, "waiting")
    with subprocess.Popen([*COMMAND, "publish", "--simulate", "--speed", "10", *desk.inlet]) as publisher:
        try:
            status(page, "live")
        finally:
            publisher.terminate()
    status(page, "stale")
    page.wait_for_selector("#symbols a:first-child :nth-child(2):text-matches('^[3-9] s$')")


def test_the_keyboard_a_link_and_a_restart_with_other_options(start, visit):
    ticks = market(40_000, symbols=800)
    file = write_csv(replace(ticks, names=[*ticks.names[:-1], HOSTILE]), Path("t.csv"))
    arguments = "serve", "--replay", file, "--speed", "max", "--keep-open"
    service = start(*arguments).ready().reach(40_000)
    page = visit(service.url, color_scheme="dark")
    assert int(page.evaluate("getComputedStyle(document.body).backgroundColor")[4:].split(",")[0]) < 128
    assert page.locator("#order button").all_inner_texts() == ["symbol", "age", "skill", "trades"]
    names = page.locator("#symbols a :first-child").all_inner_texts()
    assert len(names) == 800

    for key in (*["Tab"] * 6, "ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    page.wait_for_selector(f"#chosen:text-is('{names[2]}')")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.closest('#layers') !== null")

    page.fill("#search", "<B>")
    page.click("#symbols a:only-child")
    page.reload()
    page.wait_for_selector("#chosen:has-text('<b>x</b><img')")
    assert drawn(page, "trades") == ticks.price[ticks.codes == 799].tolist()

    service.kill()
    status(page, "disconnected")
    start(*arguments, "--marks", port=urlsplit(service.url).port)
    status(page, "replay ended")
    assert page.locator("#order button").all_inner_texts() == ["symbol", "age", "skill", "mark"]
    assert page.locator("#symbols a:first-child > *").count() == 4


def test_thin_symbols_of_a_real_day_from_two_zones_and_on_a_phone(start, visit, market_data):
    day = market_data / "taifex/Daily_2024_12_17.zip"
    service = start("serve", "--replay", day, "--marks", "--ahead", "5,30", "--speed", "max", "--keep-open").ready()
    service.reach(450_851)
    pages = [visit(service.url, "/#symbol=TX202506", timezone_id=zone) for zone in ("Asia/Taipei", "America/New_York")]
    for page in pages:
        page.reload()
        page.wait_for_selector("#caption:has-text('All its 40 trades')")
        assert "2024-12-17 13:43:39 Asia/Taipei" in page.inner_text("#values")
        assert [label[:5] for label in axis_labels(page)] == ["18:00", "21:00", "00:00", "03:00", "08:45", "12:00"]

    phone = visit(service.url, "/#symbol=JFF202412", **PHONE)
    (mark,) = (own for own in json.loads(service.get("/latest?symbol=JFF202412")[1])["marks"])
    assert float(phone.inner_text("#values div:nth-child(3) b")) == pytest.approx(mark["mark"], abs=0.5)
    assert phone.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    phone.locator("#chart").scroll_into_view_if_needed()
    before, box = phone.evaluate("scrollY"), phone.locator("#chart").bounding_box()
    touch = phone.context.new_cdp_session(phone)
    for kind, rise in (("touchStart", 0), *(("touchMove", 20 * step) for step in range(1, 9))):
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": 200, "y": box["y"] + 250 - rise}]})
    phone.wait_for_function(f"scrollY > {before} + 50")
