"""Many byte strings in one buffer, so that kernels can read and write them."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from stream_fts.jit import Bytes, Ints, inner


class Texts(NamedTuple):
    """Text i is `data[bounds[i]:bounds[i + 1]]`."""

    data: Bytes
    bounds: Ints

    @classmethod
    def of(cls, texts: Sequence[bytes]) -> Self:
        bounds = np.fromiter(accumulate(map(len, texts), initial=0), np.int64, len(texts) + 1)
        return cls(np.frombuffer(bytearray().join(texts), np.uint8), bounds)

    def in_chunks(self, size: int) -> list["Texts"]:
        chunks = (self.bounds[first : first + size + 1] for first in range(0, len(self.bounds) - 1, size))
        return [Texts(self.data[bounds[0] : bounds[-1]], bounds - bounds[0]) for bounds in chunks]

    def tolist(self) -> list[bytes]:
        data = self.data.tobytes()
        return [data[start:end] for start, end in pairwise(self.bounds.tolist())]


@inner
def copy_bytes(out: Bytes, at: int, data: Bytes, start: int, end: int) -> int:
    """Copy `data[start:end]` to `out[at:]`, and return where it ends there."""
    target, source = out[at:], data[start:end]
    for i in range(len(source)):
        target[i] = source[i]
    return at + len(source)
