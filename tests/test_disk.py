import os
import subprocess
import sys
from pathlib import Path

import pytest

from stream_fts.disk import atomic


def test_a_kill_in_the_middle_leaves_the_old_file_and_no_other():
    Path("out").mkdir()
    Path("out/kept").write_text("old")
    code = "with atomic(Path('out/kept')) as file: file.write(bytes(99_999)); os.kill(os.getpid(), 9)"
    imports = "import os; from pathlib import Path; from stream_fts.disk import atomic\n"
    assert subprocess.run([sys.executable, "-c", imports + code]).returncode == -9
    assert [(path.name, path.read_text()) for path in Path("out").iterdir()] == [("kept", "old")]


@pytest.mark.parametrize("has_unnamed_files", [True, False])
def test_what_a_killed_writer_left_is_removed_and_nothing_else(monkeypatch, has_unnamed_files):
    if not has_unnamed_files:
        monkeypatch.delattr(os, "O_TMPFILE")
    Path("out").mkdir()
    for name in (".kept.1.partial", ".kept.mine.partial", ".other.1.partial"):
        Path("out", name).touch()
    with atomic(Path("out/kept")) as file:
        file.write(b"new")
    assert sorted(path.name for path in Path("out").iterdir()) == [".kept.mine.partial", ".other.1.partial", "kept"]
    assert Path("out/kept").read_text() == "new"
