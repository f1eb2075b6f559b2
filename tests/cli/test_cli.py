import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stream_fts
from stream_fts.errors import UsageError
from stream_fts.models.settings import MODELS
from tests.sources.files.samples import save
from tests.support import COMMAND, ROOT, engine, invoke, invoke_json, market, run, series, tool, unavailable, write_csv


@pytest.fixture
def file(tmp_path):
    return write_csv(market(3000), tmp_path / "ticks.csv")


def test_a_flag_beats_a_variable_which_beats_the_file(file, monkeypatch):
    def order(*flags):
        return invoke_json("backtest", file, "--model", "ar", *flags)["settings"]["order"]

    save('order = 1\nport = 1\nsymbol = "SIM-MINI"\n[explain]\norder = 9\n', "stream-fts.toml")
    assert (order(), invoke_json("backtest", file)["symbols"]) == (1, 1)
    assert order("--config", save("order = 1\n[backtest]\norder = 4\n", "other.toml")) == 4
    monkeypatch.setenv("STREAM_FTS_ORDER", "2")
    assert (order(), order("--order", 3)) == (2, 3)


@pytest.mark.parametrize("text", ["ordre = 1", "[backtset]", "[backtest]\nport = 1", "order = ", "order = [1]"])
def test_a_mistake_in_the_file_is_named(file, text):
    with pytest.raises(UsageError, match=r"^bad\.toml"):
        invoke("backtest", file, "--config", save(text, "bad.toml"))


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("backtest missing.csv", 2, "missing.csv: no such file"),
        ("backtest ticks.csv --model best", 2, "choose from fts"),
        ("backtest ticks.csv --model ar --intervals 5", 2, "ar has no setting 'intervals'"),
        ("backtest ticks.csv --output out.xlsx", 2, ".csv, .jsonl, .parquet"),
        ("backtest ticks.csv --output no/out.csv", 2, "does not exist"),
        ("backtest ticks.csv --timezone Taipei", 2, "unknown time zone"),
        ("backtest ticks.csv --load-state ticks.csv", 1, "not a file written by --save-state"),
        ("backtest ticks.csv --load-state gone", 1, "gone: No such file"),
        ("serve", 2, "either --kafka"),
        ("serve --replay ticks.csv --speed 0", 2, "--speed"),
        ("serve --kafka localhost", 2, "HOST:PORT"),
        ("serve --kafka 127.0.0.1:9 --forecasts-topic ticks", 2, "must differ"),
        ("publish ticks.csv", 2, "--kafka"),
        ("explain", 2, "give a file"),
    ],
)
def test_a_mistake_ends_with_one_clear_message(file, arguments, status, cause):
    done = run(*arguments.split(), status=status)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert cause in done.stderr


def test_the_version():
    assert invoke("--version") == f"stream-fts {stream_fts.__version__}\n"
    assert stream_fts.__version__ == importlib.metadata.version("stream-fts")


def test_help_loads_nothing_heavy():
    code = "import sys, stream_fts.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"numpy", "numba", "polars", "river", "aiokafka", "aiohttp"}


def test_the_first_run_says_that_it_compiles_and_the_second_does_not(file, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    first, second = (run("backtest", file, "--model", "last-price") for _ in range(2))
    assert ("compiling" in first.stderr, "compiling" in second.stderr) == (True, False)
    assert first.stdout == second.stdout


@pytest.mark.parametrize("model", MODELS)
def test_explain_tells_the_same_from_a_file_and_from_its_snapshot(file, model):
    invoke("backtest", file, "--model", model, "--save-state", "saved")
    told = invoke("explain", file, "--model", model)
    assert told == invoke("explain", "saved")
    records = engine(model).process(ticks := market(3000)).forecasts
    assert f"The forecast is {records['forecast'][ticks.codes == 0][-1]:.8g}" in told


def test_explain_finds_the_rule_of_a_bouncing_price_and_its_shares_add_up(tmp_path):
    (told,) = invoke_json("explain", write_csv(series([100, 101] * 300), tmp_path / "t.csv"))
    assert [(own["name"], own["peak"]) for own in told["sets"]] == [("fall", -1), ("flat", 0), ("rise", 1)]
    assert (told["rules"][0]["when"], told["rules"][0]["then"]) == ("rise", "-1 (up 0%, down 100%)")
    assert "fall, then rise" in [rule["when"] for rule in told["rules"]]
    shares = [float(step.split()[0]) for step in told["steps"] if "comes from" in step]
    assert sum(shares) == pytest.approx(float(re.search(r"a move of (\S+),", told["steps"][-1])[1]), abs=0.005)


def test_explain_counts_a_published_methods_transitions(tmp_path):
    path = write_csv(series([10, 20, 30] * 20), tmp_path / "t.csv")
    (told,) = invoke_json("explain", path, "--model", "frg", "--on", "levels")
    assert [own["name"] for own in told["sets"]] == ["A1 very low", "A2 middling", "A3 very high"]
    assert {(rule["when"], rule["then"], rule["count"]) for rule in told["rules"]} == {
        ("A1", "A2, worth 20", 20),
        ("A2", "A3, worth 30", 20),
        ("A3", "A1, worth 10", 19),
    }


def test_help_shows_each_commands_summary_whole():
    listed = run("--help", env=os.environ | {"COLUMNS": "80"}).stdout.partition("Commands:")[2]
    assert "export-state" in listed
    assert "..." not in listed


@pytest.mark.parametrize("warm", [True, False])
def test_it_runs_on_a_read_only_file_system_and_uses_a_warm_cache_there(file, tmp_path, monkeypatch, warm):
    if subprocess.run([tool("unshare"), "--map-root-user", "--mount", "true"], capture_output=True).returncode:
        unavailable("this user may not make a mount namespace")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    shutil.copytree(ROOT / "stream_fts", "stream_fts", ignore=shutil.ignore_patterns("__pycache__"))
    command = [*COMMAND, "backtest", str(file), "--model", "last-price"]
    if warm:
        subprocess.run(command, check=True, capture_output=True)
    script = 'mount --bind -o ro "$PWD" "$PWD" && cd "$PWD" && ! touch x && exec "$@"'
    done = subprocess.run(
        ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh", *command], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert ("3,000 forecasts" in done.stdout, "compiling" in done.stderr) == (True, not warm)


def test_a_tilde_is_the_home_folder_in_every_path(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    write_csv(market(300), home / "ticks.csv")
    (home / "own.toml").write_text('[backtest]\nsave-state = "~/saved"\n[papers]\nreport = "~/ticks.csv"\n')
    monkeypatch.setenv("STREAM_FTS_CONFIG", "~/own.toml")
    invoke("backtest", "~/ticks.csv", "--model", "last-price")
    assert (home / "saved").is_file()
    with pytest.raises(UsageError, match=f"^{home}/ticks.csv.* input"):
        invoke("papers", "~/ticks.csv")


def test_a_tilde_that_names_no_user_is_part_of_the_name():
    write_csv(market(300), "~ticks.csv")
    stream_fts.run_backtest("~ticks.csv", model="last-price", output="~out.csv")
    assert Path("~out.csv").is_file()


def test_setup_takes_a_marks_topic_to_mean_marks_as_serve_does():
    topics = [topic["name"] for topic in invoke_json("admin", "setup", "--marks-topic", "fair")["topics"]]
    assert {"fair", "fair-last-values"} <= set(topics)
    assert "marks" not in invoke("admin", "setup")


def test_control_codes_in_a_file_are_shown_escaped(capsys):
    name = save("time,price,note\n2025-01-06 09:00,5,a\x1b[2J\n", "a\x07.csv")
    shown = invoke("inspect", name)
    stream_fts.read_ticks(name, progress=True)
    assert r"a\x1b[2J" in shown
    assert all(text.startswith(r"a\x07.csv") for text in (shown, capsys.readouterr().err))
