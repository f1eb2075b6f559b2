"""The two things that go wrong: the caller's request, or data from outside."""

__all__ = ["DataError", "UsageError"]


class UsageError(ValueError):
    """A setting or an argument cannot be used as given."""


class DataError(ValueError):
    """A file, message, snapshot or broker is not what it has to be."""


def in_words(error: Exception) -> str:
    """An error's message, without the number that the system puts before a file's."""
    return f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
