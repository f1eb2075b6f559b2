"""What the tests and the docstrings' examples share."""

import os

import pytest


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in set(os.environ) - {"STREAM_FTS_MARKET_DATA", "STREAM_FTS_TEST_KAFKA"}:
        if name.startswith("STREAM_FTS_"):
            monkeypatch.delenv(name)
