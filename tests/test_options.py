import pytest

from stream_fts import run_backtest
from stream_fts.errors import UsageError
from stream_fts.models.settings import ModelOptions
from stream_fts.options import BacktestOptions, InputOptions, MarkOptions, StateOptions
from tests.support import invoke

GROUPS = ModelOptions, StateOptions, MarkOptions, InputOptions, BacktestOptions
LIMITED = {name: option for group in GROUPS for name, (_, option) in group.declared().items() if option.allowed()}


@pytest.mark.parametrize("name", LIMITED)
def test_the_command_line_and_python_refuse_the_same_values_each_by_its_own_name(name):
    option, flag = LIMITED[name], f"--{name.replace('_', '-')}"
    for value in ["x"] if option.choices else [option.low - 1, *([option.high + 1] if option.high else [])]:
        with pytest.raises(UsageError, match=f"^{name} is") as in_python:
            run_backtest("never-read.csv", **{name: value})
        with pytest.raises(UsageError, match=f"^{flag} is") as on_the_command_line:
            invoke("backtest", "never-read.csv", f"{flag}={value}")
        assert option.allowed() in str(in_python.value)
        assert option.allowed() in str(on_the_command_line.value)
