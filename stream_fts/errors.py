"""The two things that go wrong: the caller's request, or data from outside."""

__all__ = ["DataError", "UsageError"]


class UsageError(ValueError):
    """A setting or an argument cannot be used as given."""


class DataError(ValueError):
    """A file, message, snapshot or broker is not what it has to be."""
