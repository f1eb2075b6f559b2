"""The released version, installed apart from the checkout, for the upgrade test and the benchmarks."""

import subprocess
import sys
import tempfile
from pathlib import Path

COMMIT = "1fd5871"
ROOT = Path(__file__).parent.parent


def installed() -> Path:
    """A folder to put first on the path. The release runs on the present environment's libraries."""
    folder = ROOT / ".cache" / f"release-{COMMIT}"
    if not folder.is_dir():
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            source, target = Path(scratch, "source.tar.gz"), Path(scratch, "target")
            subprocess.run(["git", "-C", ROOT, "archive", "--prefix=release/", "-o", source, COMMIT], check=True)
            install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", str(target), str(source)]
            subprocess.run([sys.executable, *install], check=True)
            target.rename(folder)
    return folder
