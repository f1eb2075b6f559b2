"""A model in one file: `SETTINGS`, `STATE`, `update` and `predict`, made into a kernel.

A file is run only by `load`, from a path that the user gave. What is stored of it is its name, a digest of its source,
and the fields of its state. So a state can be inspected, moved or reset without the file, and only forecasts need it.
"""

import ast
import hashlib
import keyword
import re
import sys
import traceback
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.jit import Record, checked, inner, layout
from stream_fts.limits import MAX_MAGNITUDE, MAX_STATE_NUMBERS
from stream_fts.models.common.record import NOTHING, state_layout
from stream_fts.models.common.tape import QuoteFields
from stream_fts.models.explanations import Contribution, Explanation
from stream_fts.models.settings import MODELS, RIVER_MODELS, Kernel
from stream_fts.options import expand_home

_TYPES = {float: "f8", int: "i8", bool: "?"}
_FROZEN = float, int, str, bytes, tuple, np.generic, np.ndarray
_CONTEXT = layout(not_finite="<i8")
"""It counts the predictions that could not be used."""
LOADED: dict[str, ModuleType] = {}
"""The files that this process was given, by digest."""


class Trade(NamedTuple):
    """What `update` is told. `change` is winsorised, and is 0 across a session break and for a bad print."""

    change: float
    price: float
    volume: float
    gap: float
    """Seconds since the trade before."""
    bid: float
    ask: float
    bid_size: float
    ask_size: float


def load(given: str) -> dict[str, str]:
    """Run the file, and return what identifies its model: the arguments `model`, `source` and `state` of `Settings`."""
    path = expand_home(given)
    if path.stem in (*MODELS, *RIVER_MODELS) or not re.fullmatch(r"\w[-\w.]{0,63}", path.stem):
        raise UsageError(f"{path}: a model's name is up to 64 letters, digits, - and _, and no built-in's: rename it")
    if not path.is_file():
        raise UsageError(f"{path}: no such file")
    source = b"\n".join(path.read_bytes().splitlines())  # Windows' line ends make no other model.
    module = _run(path, source)
    # numba freezes constants, and the file may have read them from elsewhere.
    constants = [own for name, own in vars(module).items() if isinstance(own, _FROZEN) and not name.startswith("__")]
    frozen = repr([own.tolist() if isinstance(own, np.ndarray | np.generic) else own for own in constants])
    digest, state = hashlib.sha256(source + frozen.encode()).hexdigest()[:16], _declared_state(path, module)
    module.__name__ = f"stream_fts_model_{digest}"
    sys.modules[module.__name__] = LOADED.setdefault(digest, module)  # numba's cache knows a module by its name.
    return {"model": path.stem, "source": digest, "state": state}


def _run(path: Path, source: bytes) -> ModuleType:
    module = ModuleType("model")
    vars(module).update(__file__=str(path), __source__=source.decode(errors="replace"))
    try:
        tree = ast.parse(source, path)
        exec(compile(tree, path, "exec"), vars(module))
    except Exception as error:
        raise explained(module, error) from None
    for node in ast.walk(tree):
        if fault := _fault_in(node, getattr(module, "STATE", {})):
            raise UsageError(f"{path}, line {getattr(node, 'lineno', 0)}: {fault}")
    for name, count, form in (("update", 3, "state, settings, trade"), ("predict", 2, "state, settings")):
        if (
            not isinstance(function := getattr(module, name, None), FunctionType)
            or function.__code__.co_argcount != count
        ):
            raise UsageError(f"{path} must define {name}({form})")
    return module


def _fault_in(node: ast.AST, state: Any) -> str | None:
    """What numba would take in silence, or refuse without a word."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        names = [own.name for own in node.names] if isinstance(node, ast.Import) else [node.module or "."]
        for other in sorted({name.partition(".")[0] for name in names} - {"numpy", *sys.stdlib_module_names}):
            return f"it imports {other}, where an edit would go unseen. Import only numpy and the standard library"
    match node:
        case ast.Attribute(attr="flat"):
            return "an index of .flat is not checked: index the array itself"
        case ast.Attribute(attr=name, ctx=ast.Store()) if isinstance(state, dict) and type(state.get(name)) is tuple:
            return f"{name} is an array, so assign to its elements, as in state.{name}[:] = ..."
    return None


def _declared_state(path: Path, module: ModuleType) -> str:
    """Check both declarations, and return the state's as text, such as `mean:f8 lags:8f8`."""
    settings, state, fields = vars(module).setdefault("SETTINGS", {}), getattr(module, "STATE", {}), {}
    for declared in (settings, state):
        if not isinstance(declared, dict) or len(declared) > 100 or not all(map(_is_name, declared)):
            raise UsageError(f"{path}: SETTINGS and STATE are dicts, whose keys are up to 100 names such as 'alpha'")
    for name, value in settings.items():
        if type(value) not in _TYPES:
            raise UsageError(f"{path}: the setting {name!r} must be a float, an int or a bool, not {value!r}")
    for name, declared in state.items():
        kind, count = declared if isinstance(declared, tuple) and len(declared) == 2 else (declared, None)
        if kind not in list(_TYPES) or not (count is None or (isinstance(count, int) and count > 0)):
            raise UsageError(f"{path}: the state {name!r} must be float, int or (float, n), not {declared!r}")
        fields[f"{name}:{f'({count},)' if count else ''}{_TYPES[kind]}"] = count or 1
    if sum(fields.values()) > MAX_STATE_NUMBERS:
        raise UsageError(
            f"{path}: its state has {sum(fields.values()):,} numbers, and the most is {MAX_STATE_NUMBERS:,}"
        )
    return " ".join(fields)


def _is_name(key: object) -> bool:
    return isinstance(key, str) and key.isidentifier() and len(key) <= 64 and not keyword.iskeyword(key)


def explained(module: ModuleType, error: Exception) -> UsageError:
    """A fault of the file's, from Python or from numba, as one sentence with its line."""
    path, text = str(module.__file__), re.sub(r"\x1b\[\d+m", "", str(error))
    lines: list[Any] = [own.lineno for own in traceback.extract_tb(error.__traceback__) if own.filename == path]
    undefined = re.search(r"NameError: name '(\w+)' is not defined", text)
    if (undefined or isinstance(error, KeyError)) and not lines:  # So numba says that a record lacks a field.
        use = re.compile(rf"\b{undefined[1]}\b" if undefined else rf"\.{re.escape(str(error.args[0]))}\b")
        lines = [number for number, line in enumerate(module.__source__.split("\n"), 1) if use.search(line)][:1]
        cause = "it cannot be compiled: " + (
            undefined[0] if undefined else f"{text} is not among the fields of STATE or SETTINGS"
        )
    elif place := re.search(rf'{re.escape(Path(path).name)}(?:", line | \(|:)(\d+)', text):
        # numba gives a paragraph for each function on the way there, and the last is of the fault itself.
        last = re.split(r"Failed in .*\n", text[: place.start()])[-1]
        said = re.sub(r"Record\(.*?;(True|False)\)", "record", re.split(r"There are|During:|File ", last)[0])
        lines, cause = [int(place[1])], f"it cannot be compiled: {' '.join(said.split())[:300]}"
    elif "'prediction'" in text or "prediction =" in text:
        cause = "predict must return a number"
    else:
        lines += [error.lineno] if isinstance(error, SyntaxError) else []
        cause = f"{type(error).__name__}: {getattr(error, 'msg', text).strip().partition(chr(10))[0]}"
    return UsageError(f"{path}{''.join(f', line {line}' for line in lines[-1:])}: {cause}")


def kernel_for_file(source: str, state: str, settings: dict[str, Any]) -> Kernel:
    """The kernel of a stored or a loaded model. If its file has not been loaded, it has only the layout."""
    fields = tuple((setting, _TYPES[type(value)]) for setting, value in settings.items())
    return kernel_from(LOADED.get(source), state, fields)


@cache
def kernel_from(module: ModuleType | None, state: str = "", settings: tuple[tuple[str, str], ...] = ()) -> Kernel:
    rules = layout(**dict(field.split(":") for field in state.split())) if state else NOTHING
    own = layout(**dict(settings)) if settings else None
    kernel: Any = ModuleType(f"{__name__}_{module and module.__name__}")
    kernel.STATE = state_layout(_CONTEXT, rules, settings=own, stored_names=None if state else {"not_finite": "unused"})
    kernel.DEFAULTS, kernel.DAMPED, kernel.FILE = {}, True, module
    kernel.learn, kernel.push, kernel.predict, kernel.describe = _observed, _observed, _predict, _describe
    if module:
        kernel.observer = partial(_observer, module, _own_settings if settings else _no_settings)
        sys.modules[kernel.__name__] = kernel
    return kernel


def _observer(module: ModuleType, settings_in: Callable[..., Any]) -> Callable[..., None]:
    """Compile `update`, `predict` and any function of the file that they call, into a kernel's `observe`."""
    for name, function in list(vars(module).items()):
        if isinstance(function, FunctionType) and function.__globals__ is vars(module):
            function.__module__ = module.__name__
            setattr(module, name, checked(function))
    update, predict = module.update, module.predict

    @inner
    def observe(state: Record, gap: float, volume: float, quote: QuoteFields) -> None:
        model, tape, settings = state.model, state.tape, settings_in(state.model.params)
        trade = Trade(
            tape.change, tape.price, volume if volume > 0 else np.nan, gap, quote[0], quote[1], quote[2], quote[3]
        )
        update(model.rules, settings, trade)
        model.prediction = predict(model.rules, settings)
        if not abs(model.prediction) <= MAX_MAGNITUDE:
            model.prediction = 0.0
            model.context.not_finite += tape.seq >= model.params.warmup

    observe.__qualname__ += module.__name__  # Cached code is linked by name.
    return observe


@inner
def _own_settings(params: Record) -> Record:
    return params.own


@inner
def _no_settings(params: Record) -> Record:
    return params


@inner
def _observed(model: Record, value: float, flags: int = 0) -> None:
    """In place of `learn` and `push`, whose work `observe` has done."""


@inner
def _predict(model: Record) -> float:
    return float(model.prediction)


def _describe(state: Record) -> Explanation:
    own, move = state["model"]["rules"], float(state["outlook"]["move"])
    if own.dtype == NOTHING:
        return Explanation([], [], [])
    steps = [f"Its {name} is {np.array2string(np.array(own[name]), threshold=10)}." for name in own.dtype.names]
    return Explanation([], [], steps, contributions=[Contribution("its prediction", move)])
