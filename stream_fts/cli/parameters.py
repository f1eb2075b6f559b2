"""Options from flags, then `STREAM_FTS_*` variables, then a TOML file; and groups of options shared by commands."""

import inspect
import keyword
import tomllib
from collections.abc import Callable
from copy import copy
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from typer.models import OptionInfo

from stream_fts.errors import UsageError
from stream_fts.options import Options, declaration, expand_home

Command = Callable[..., None]
DEFAULT_CONFIG = Path("stream-fts.toml")


def register(app: typer.Typer, *commands: Command, groups: dict[tuple[str, str], tuple[Command, ...]]) -> None:
    """Add commands, and groups of them under a name and a summary.

    A parameter whose type is a group of `Options` stands for all its fields. In the file, a group's commands share a
    table.
    """
    known: dict[str, dict[str, bool]] = {}

    def add(parent: typer.Typer, command: Command, group: str | None) -> None:
        name = command.__name__.strip("_").replace("_", "-")

        def load(context: typer.Context, path: Path | None) -> None:
            if path or DEFAULT_CONFIG.is_file():
                context.default_map = _read_config(expand_home(path or DEFAULT_CONFIG), group or name, known)

        config = typer.Option(metavar="FILE", is_eager=True, callback=load, help="A TOML file of options.")
        expanded, parameters = _expand(command, Annotated[Path | None, config])
        options = {p.name: "list" in str(get_args(p.annotation)[0]) for p in parameters if _option_of(p)}
        known.setdefault(group or name, {}).update(options)
        parent.command(name)(expanded)

    for command in commands:
        add(app, command, None)
    for (group, summary), members in groups.items():
        app.add_typer(parent := typer.Typer(help=summary, no_args_is_help=True), name=group)
        for command in members:
            add(parent, command, group)


def was_typed(context: typer.Context, name: str) -> bool:
    """Whether an option was on the command line, and not a default or from a variable or a file."""
    return getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"


def was_given(context: typer.Context, name: str) -> bool:
    """Whether an option came from the command line, a variable or the file."""
    return getattr(context.get_parameter_source(name), "name", "DEFAULT") != "DEFAULT"


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _as_typer(parameter: inspect.Parameter) -> inspect.Parameter:
    """One of our options as typer declares it. Typer converts the value, and `Options.of` checks it."""
    (kind, option), flag, default = declaration(parameter.annotation), _flag(parameter.name), parameter.default
    allowed = option.allowed() and f"{option.allowed().capitalize()}."
    text = " ".join(filter(None, [option.help, allowed, "Repeatable." * (kind is tuple)]))
    names = [f"{flag}/--no-{flag[2:]}" if kind is bool and default is None else flag]
    shown = True if option.fallback is None else str(option.fallback)
    declared = typer.Option(*names, metavar=option.metavar, help=text, show_default=shown)
    python_type: Any = list[str] if kind is tuple else kind
    return parameter.replace(
        annotation=Annotated[python_type | None, declared], default=None if kind is tuple else default
    )


def _option_of(parameter: inspect.Parameter) -> OptionInfo | None:
    return next((part for part in get_args(parameter.annotation) if isinstance(part, OptionInfo)), None)


def _expand(command: Callable[..., None], config: Any) -> tuple[Callable[..., None], list[inspect.Parameter]]:
    signature = inspect.signature(command).parameters
    groups = {
        name: p.annotation
        for name, p in signature.items()
        if isinstance(p.annotation, type) and issubclass(p.annotation, Options)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [p for name, p in signature.items() if name not in groups]
    flat += {name: _as_typer(p) for each in members.values() for name, p in each.items()}.values()
    flat.append(inspect.Parameter("config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=config))
    parameters = [_with_variable(parameter).replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]

    def expanded(config: object, **given: Any) -> None:
        given |= {name: expand_home(value) for name, value in given.items() if isinstance(value, Path)}
        for name, group in groups.items():
            given[name] = group.of(given, _flag)
        command(**{name: given[name] for name in signature})

    expanded.__doc__ = command.__doc__
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded, parameters


def _with_variable(parameter: inspect.Parameter) -> inspect.Parameter:
    if (option := copy(_option_of(parameter))) is None:
        return parameter
    option.envvar, option.show_envvar = f"STREAM_FTS_{parameter.name.strip('_').upper()}", False
    return parameter.replace(annotation=Annotated[get_args(parameter.annotation)[0], option])


def _read_config(path: Path, command: str, known: dict[str, dict[str, bool]]) -> dict[str, Any]:
    """Keys at the top apply to every command that has them. Those under [command] apply to that one."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    common = {key: value for key, value in document.items() if not isinstance(value, dict)}
    values = {}
    for table, entries in [
        ("", common),
        *((key, value) for key, value in document.items() if key not in common),
    ]:
        if table and table not in known:
            raise UsageError(f"{path}: [{table}] is not a command")
        for key, value in entries.items():
            name = key.replace("-", "_") + "_" * keyword.iskeyword(key)
            if not any(name in options for owner, options in known.items() if table in ("", owner)):
                raise UsageError(f"{path}: {key!r} is not an option{table and f' of {table}'}")
            if table in ("", command) and name in known[command]:
                repeatable, items = known[command][name], value if isinstance(value, list) else [value]
                if not repeatable and isinstance(value, list | dict):
                    raise UsageError(f"{path}: {key!r} takes one value")
                values[name] = list(map(str, items)) if repeatable else str(value)
    return values
