"""The baseline that every score stands beside: the next price is the last one. It is written as a user's file is."""

from typing import Any


def update(state: Any, settings: Any, trade: Any) -> None:
    """It remembers nothing."""


def predict(state: Any, settings: Any) -> float:
    return 0.0
