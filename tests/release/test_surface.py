from pathlib import Path

from tests.release.surface import surface

LISTED = Path(__file__).with_name("surface.txt")


def test_the_public_surface_is_as_listed():
    listed = {line for line in LISTED.read_text().splitlines() if line and not line.startswith("#")}
    present = surface()
    assert sorted(listed - present) == [], "programs rely on these: bring them back"
    assert sorted(present - listed) == [], "if these are meant to be public, add them to the list and to the reference"
