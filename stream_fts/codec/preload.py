"""Compile or load the kernels that read and write messages, ahead of the first."""

from datetime import UTC

import numpy as np

from stream_fts.codec.decode import Decoder
from stream_fts.codec.encode import encode_marks
from stream_fts.codec.texts import Texts
from stream_fts.marks.records import MARK


def load_codec_kernels() -> None:
    encode_marks(Decoder(UTC).decode(Texts.of([])).ticks, np.empty(0, MARK))
