import os
import subprocess
import sys

from tests.support import ROOT


def test_the_hand_written_parsers_agree_with_their_libraries_and_stay_in_bounds(tmp_path):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-m", "tests.fuzz"], cwd=ROOT, env=checked, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
