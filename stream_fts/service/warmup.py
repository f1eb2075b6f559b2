"""Compile or load the kernels that read and write messages, ahead of the first."""

from datetime import UTC

import numpy as np

from stream_fts.marks.records import MARK
from stream_fts.service.kafka.batches import RecordBatch
from stream_fts.service.kafka.fetched import unpack
from stream_fts.wire.decode import Decoder
from stream_fts.wire.encode import encode_marks
from stream_fts.wire.texts import Texts


def load_message_kernels() -> None:
    """numba compiles anew for an array that is read-only or strided, so callers always pass the kinds used here."""
    unpack(b"", 0, list)
    nothing = Decoder(UTC).decode(Texts.of([])).ticks
    messages = encode_marks(nothing, np.empty(0, MARK))
    RecordBatch(messages, nothing.codes, messages, nothing.codes, messages.data, most_bytes=0, transactional=False)
