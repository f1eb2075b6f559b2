"""The released versions, installed apart from the checkout, for the upgrade test and the benchmarks."""

import subprocess
import sys
import tempfile
from pathlib import Path

COMMITS = {"0.1": "1fd5871", "0.2": "77473c6", "0.3": "9c0c06b"}
ROOT = Path(__file__).parent.parent


def installed(version: str = "0.3") -> Path:
    """A folder to put first on the path. The release runs on the present environment's libraries."""
    commit = COMMITS[version]
    folder = ROOT / ".cache" / f"release-{commit}"
    if not folder.is_dir():
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            source, target = Path(scratch, "source.tar.gz"), Path(scratch, "target")
            subprocess.run(["git", "-C", ROOT, "archive", "--prefix=release/", "-o", source, commit], check=True)
            install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", str(target), str(source)]
            subprocess.run([sys.executable, *install], check=True)
            target.rename(folder)
    return folder
