"""What the exported functions share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

from stream_fts.errors import DataError, in_words

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def os_errors_as_data_errors() -> Iterator[None]:
    """A file or a broker that cannot be reached is bad data, as it is for the exit status."""
    try:
        yield
    except OSError as error:
        raise DataError(in_words(error)) from error
