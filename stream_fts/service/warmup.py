"""Compile or load the kernels that read and write messages, ahead of the first."""

from datetime import UTC

import numpy as np

from stream_fts.marks.records import MARK
from stream_fts.service.kafka.batches import Batch
from stream_fts.service.kafka.fetched import unpack
from stream_fts.wire.decode import Decoder
from stream_fts.wire.encode import encode_marks


def load_message_kernels() -> None:
    """numba compiles anew for an array that is read-only or strided, so callers always pass the kinds used here."""
    unpack(b"", 0, list)
    nothing = Decoder(UTC).decode([]).ticks
    messages = encode_marks(nothing, np.empty(0, MARK))
    Batch(0, transactional=False).fill(messages, nothing.codes, messages, nothing.codes, messages.data)
