"""Snapshots of format 1, which held bare records. format_1.json names their fields, for each model."""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from stream_fts.jit import Layout, Records
from stream_fts.state.fields import layout_from
from stream_fts.stats.ridge import TARGETS


@cache
def _layouts() -> dict[str, Layout]:
    described = json.loads((files(__package__) / "format_1.json").read_text())
    return {name: layout_from(record) for names, record in described.items() for name in names.split()}


def parts_of(model: str, body: bytes) -> dict[str, Records]:
    """The state, and unless it comes from a pickle, the scores."""
    size = _layouts()[model].itemsize
    parts = {"state": np.frombuffer(bytearray(body[:size]), _layouts()[model], 1)}
    if len(body) > size:
        parts["scores"] = np.frombuffer(body, _layouts()["scores"], offset=size)
    if model == "fts":
        # Its ridge had the targets after the features.
        ridge = parts["state"]["mixer"]["ridge"]
        for name, axis in (("block", 2), ("products", 1), ("factor", 1)):
            ridge[name] = np.roll(ridge[name], TARGETS, axis)
    return parts
