"""The public surface, a line for each promise."""

import inspect
import json
import re
import subprocess
import sys
import urllib.request
from importlib import import_module
from pathlib import Path

import pytest
import typer
from prometheus_client.parser import text_string_to_metric_families

from stream_fts import run_backtest
from stream_fts.backtest.scoreboard import RIVALS
from stream_fts.cli import app
from stream_fts.errors import UsageError
from stream_fts.fitting.options import FitOptions
from stream_fts.models import FTS
from stream_fts.models.settings import ModelOptions
from stream_fts.options import InputOptions, SecurityOptions, SubscriptionOptions
from stream_fts.papers import Row

COMMAND = [sys.executable, "-m", "stream_fts"]
MODULES = ("stream_fts", "stream_fts.models", "stream_fts.messages", "stream_fts.errors")
ROUTES = ("/", "/forecasts?symbol=SIM-INDEX", "/metrics", "/healthz", "/readyz", "/marks", "/latest")


def output(*arguments):
    return subprocess.run([*COMMAND, *arguments], check=True, capture_output=True, text=True).stdout


def all_commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield name, command
        yield from ((f"{name} {own}", member) for own, member in getattr(command, "commands", {}).items())


def commands():
    for name, command in all_commands():
        yield f"command {name}"
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                if flag.startswith("--"):
                    yield f"option {name} {flag} {option.envvar} default={option.default}"


def fields(value, path):
    if isinstance(value, list):
        for item in value:
            yield from fields(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"field {path}.{key}"
            yield from fields(item, f"{path}.{key}")


def results():
    rows = (f"{1_700_000_000 + t},{100 + t * t % 11}\n" for t in range(900))
    Path("surface.csv").write_text("ts,price\n" + "".join(rows))
    run = (
        "backtest",
        "surface.csv",
        "--against",
        "ar",
        "--marks",
        "--feature=price",
        "--ahead=5",
        "--horizon",
        "2",
        "--json",
        "--output",
        "forecasts.csv",
    )
    scores = json.loads(output(*run))
    yield from fields(scores, "backtest")
    yield from (f"model {name}" for name in RIVALS)
    for number, column in enumerate(Path("forecasts.csv").read_text().partition("\n")[0].split(","), 1):
        yield f"column {number} of --output is {column}"
    yield from fields(json.loads(output("explain", "surface.csv", "--marks", "--json")), "explain")
    yield from fields(json.loads(output("fit", "surface.csv", "--runs=1", "--moves=1", "--json")), "fit")
    yield from fields(json.loads(output("inspect", "surface.csv", "--json")), "inspect")
    yield from fields(json.loads(output("admin", "setup", "--marks", "--json")), "admin setup")
    yield from (f"field papers[].{name}" for name in Row.__annotations__)
    for name, schema in json.loads(output("schema")).items():
        for field in schema["properties"]:
            yield f"message {name}.{field} {'required' if field in schema['required'] else 'optional'}"


def service():
    web = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen([*COMMAND, "demo", "--port", "0"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = re.search(r"http://\S+", demo.stdout.readline())[0]
            with web.open(url + ROUTES[1], timeout=60) as events:
                next(line for line in events if b'"warm":true' in line)
            for route in ROUTES:
                with web.open(url + route, timeout=60) as answer:
                    yield f"route {route.partition('?')[0]} {answer.headers.get_content_type()}"
            yield from fields(json.load(web.open(url + "/latest?symbol=SIM-INDEX")), "/latest")
            metrics = web.open(url + "/metrics").read().decode()
        finally:
            demo.kill()
    for family in text_string_to_metric_families(metrics):
        if family.name.startswith("stream_fts_"):
            yield f"metric {family.name} {family.type}"
            for label, value in (pair for sample in family.samples for pair in sample.labels.items()):
                yield f"label {family.name} {label}" + (
                    "" if label in ("symbol", "le", "family", "seconds") else f"={value}"
                )


def arguments(name, function):
    for number, argument in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if argument.kind in (argument.KEYWORD_ONLY, argument.VAR_KEYWORD) else number
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        yield f"argument {name} {place} {argument.name}{default}"


def further_keywords(function):
    """Those that its `**options` takes: it names an unknown one before it does anything."""
    groups = (FitOptions, InputOptions, ModelOptions, SecurityOptions, SubscriptionOptions)
    if "options" not in inspect.signature(function).parameters:
        return
    for keyword in {name for group in groups for name in group.declared()}:
        with pytest.raises(UsageError, match="there is no option") as refusal:
            function("", **{keyword: None, "zzz": None})
        if "'zzz'" in str(refusal.value):
            yield keyword


def python():
    yield from (f"attribute Outlook.{name}" for name in FTS().outlook()._fields)
    result = run_backtest("surface.csv", marks=True, horizon=2)
    for name in ("forecasts", "marks", "scores", "features", "periods", "ahead"):
        yield from (f"column Backtest.{name}.{column}" for column in getattr(result, name).columns)
    yield from (f"attribute explain().{name}" for name in dir(result.explain()) if not name.startswith("_"))
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            yield f"name {module.__name__}.{name}"
            if hasattr(thing, "learn_one"):
                yield from arguments(name, thing)
                for method in ("learn_one", "forecast", "forecast_many"):
                    yield from arguments(f"Model.{method}", getattr(thing, method))
                yield from arguments("Model.outlook", thing.outlook)
            elif inspect.isfunction(thing):
                yield from (re.sub(r"=.*", "", line) for line in arguments(name, thing))
                yield from (f"argument {name} keyword {keyword}" for keyword in further_keywords(thing))
            elif name in ("Backtest", "Fit", "Stream"):
                yield from arguments(name, thing) if name == "Stream" else ()
                for own in (own for own in vars(thing) if not own.startswith("_")):
                    yield f"attribute {name}.{own}"
                    method = getattr(thing, own)
                    yield from arguments(f"{name}.{own}", method) if inspect.isfunction(method) else ()
            elif inspect.isclass(thing) and issubclass(thing, Exception):
                yield f"error {name} is a {thing.__base__.__name__}"


def surface():
    return {*commands(), *results(), *service(), *python()}
