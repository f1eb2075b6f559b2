"""Ticks a second through `Stream.update`, of whichever release is on the path: `stream_update.py FILE [marks]`."""

import json
import sys
import time
from collections import deque
from pathlib import Path

from stream_fts import Stream

messages = list(map(json.loads, Path(sys.argv[1]).read_bytes().splitlines()))
update = Stream(marks="marks" in sys.argv[2:]).update
began = time.perf_counter()
deque(map(update, messages), 0)
print(len(messages) / (time.perf_counter() - began))
