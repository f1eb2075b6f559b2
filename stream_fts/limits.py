"""Limits on outside data, shared by files, messages and models."""

MAX_MAGNITUDE = 1e15
"""The largest price or volume. Below it, no sum of squares can overflow."""

MAX_SYMBOL_LENGTH = 64
MAX_FAMILY_LENGTH = 1000
MAX_SYMBOLS = 10_000
MAX_MESSAGE_BYTES = 65_536
MAX_ANSWER_BYTES = 1 << 20
MAX_DOWNLOAD_BYTES = 200 << 20
MAX_NESTING = 16
MAX_FEATURES = 8
MAX_AHEAD, AHEAD_SECONDS = 4, (0.1, 3600)
MAX_HORIZON = 50
MAX_ORDER = 10
MAX_STATE_NUMBERS = 4096
MAX_UNPACKED_MB = 1_024

DEFAULT_TIMEZONE = "Asia/Taipei"
"""The zone of times that do not state one."""

FIRST_YEAR, LAST_YEAR = 1900, 2199
