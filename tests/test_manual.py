"""The manual's examples run, and its lists are whole."""

import doctest
import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from stream_fts import models
from stream_fts.messages import Forecast, Tick
from tests.kafka.harness import Desk
from tests.release.surface import all_commands
from tests.support import ROOT, invoke, market, wait_for

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
README, REFERENCE = (ROOT / "README.md").read_text(), (ROOT / "docs/reference.md").read_text()
COMMANDS = dict(all_commands())


def blocks(text, language):
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_river_example():
    failed, attempted = doctest.testfile(str(ROOT / "README.md"), module_relative=False, encoding="utf-8")
    assert (failed, attempted) == (0, 5)


def test_the_backtest_example_prints_what_is_shown(market_data):
    command, _, shown = blocks(README, "console")[0].partition("\n")
    Path("Daily_2024_11_06.zip").symlink_to(market_data.resolve() / "taifex/Daily_2024_11_06.zip")
    assert invoke(*command.split()[2:]).startswith(shown)


@pytest.mark.parametrize("runner", ["exec(code)", "async def cell(): exec(code)\nasyncio.run(cell())"])
def test_the_subscriber_example_runs_as_a_script_and_where_a_loop_is_running(kafka, start, runner):
    desk, code = Desk(kafka, start), blocks(README, "python")[0]
    code = code.replace("127.0.0.1:9092", kafka).replace('"forecasts"', repr(desk.topics.forecasts))
    code = f"import asyncio\ncode = {code!r}\n{runner}"
    desk.serve().ready()
    with Path("seen").open("wb") as seen, subprocess.Popen([sys.executable, "-c", code], stdout=seen) as subscriber:
        try:
            wait_for(lambda: desk.publish(market(3)) or "SIM-" in Path("seen").read_text())
        finally:
            subscriber.kill()


def test_the_python_page(market_data, capsys):
    Path("Daily_2024_11_06.zip").symlink_to(market_data.resolve() / "taifex/Daily_2024_11_06.zip")
    exec("\n".join(blocks((ROOT / "docs/python.md").read_text(), "python")), {})
    assert "mine: Mean skill" in capsys.readouterr().out
    assert Path("report.html").exists()


def test_every_command_shown_is_accepted():
    shell = "".join(block for page in PAGES for block in blocks(page.read_text(), "sh"))
    lines = re.findall(r"\bstream-fts (.*)", shell)
    assert len(lines) > 8
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        name = f"{name} {arguments.pop(0)}" if name in ("admin", "download") else name
        COMMANDS[name].make_context(name, arguments)


def test_the_configuration_and_the_tick_shown_are_valid():
    Path("stream-fts.toml").write_text(text := blocks(REFERENCE, "toml")[0])
    given = COMMANDS["serve"].make_context("serve", []).params
    assert (given["exactly_once"], list(given["symbol"])) == (True, tomllib.loads(text)["serve"]["symbol"])
    assert Tick.model_validate_json(blocks(REFERENCE, "json")[0]).price == 23150


def test_the_reference_names_every_command_option_field_model_and_metric(start):
    options = {flag for command in COMMANDS.values() for option in command.params for flag in option.opts}
    names = {flag for flag in options if flag.startswith("--")}
    assert set(re.findall(r"--[a-z][a-z-]+", REFERENCE)) - {"--no-pso"} == names
    metrics = re.findall(r"# TYPE stream_fts_(\w+)", start("demo").ready().get("/metrics")[1])
    assert len(metrics) > 20
    assert [
        name for name in (*COMMANDS, *Forecast.model_fields, *models.__all__, *metrics) if f"`{name}" not in REFERENCE
    ] == []


def test_the_table_of_the_papers_is_what_the_command_gives(market_data):
    rows = json.loads(invoke("papers", market_data / "twse/taiex_daily_1995_2015.csv", "--json"))
    shown = re.findall(
        r"^\| `\w+` \| (.*?) \| \S+ \| (\S+) \| (?:yes|no) \| (\S+) \|", (ROOT / "docs/papers.md").read_text(), re.M
    )
    computed = {(row["figure"], round(row["ours"], 2), round(row["causal_rmse"], 2)) for row in rows}
    assert len({(name, float(ours), float(causal)) for name, ours, causal in shown} & computed) == 5


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("examples/*.ipynb"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!https:)(.*?)\)", page.read_text())):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall("^#+ (.*)", (page.parent / (target or page.name)).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
