"""The two things that go wrong: the caller's request, or data from outside."""

__all__ = ["DataError", "UsageError"]


class UsageError(ValueError):
    """A setting or an argument cannot be used as given."""


class DataError(ValueError):
    """A file, message, snapshot or broker is not what it has to be."""


def in_words(error: Exception) -> str:
    """An error's message for the command line: with its flags, and without the system's number before a file's."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return getattr(error, "_with_flags", str(error))
