import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT

FORECAST_A_ZERO = """
from stream_fts.models import LastPrice
print(LastPrice().forecast_many([50, 51, 50, 51, 0])[-1])
"""


def test_a_constant_that_is_changed_in_a_file_without_kernels_is_not_served_from_the_cache():
    shutil.copytree(ROOT / "stream_fts", "stream_fts", ignore=shutil.ignore_patterns("__pycache__"))

    def last_forecast():
        return float(subprocess.run([sys.executable, "-c", FORECAST_A_ZERO], check=True, capture_output=True).stdout)

    assert last_forecast() == 51  # The zero is passed over.
    assert list(Path("stream_fts").rglob("*.nbi"))
    ticks = Path("stream_fts/ticks.py")
    ticks.write_text(ticks.read_text().replace("ZERO_IS_FAR = 12.0", "ZERO_IS_FAR = 1200.0"))
    assert last_forecast() == 0
