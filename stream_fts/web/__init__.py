"""The pages' scripts and styles. plotly.js comes from the installed plotly package, never from the network."""

from functools import cache
from importlib.resources import files


@cache
def asset(name: str) -> bytes:
    folder = files("plotly") / "package_data" if name == "plotly.min.js" else files(__package__)
    return (folder / name).read_bytes()


def page(title: str, style: str, opening: str, scripts: str) -> bytes:
    """The one page that the dashboard and the report fill, with their own parts as HTML."""
    return asset("page.html").decode().format(title=title, style=style, opening=opening, scripts=scripts).encode()
