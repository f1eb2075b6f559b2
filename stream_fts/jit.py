"""How kernels are compiled, and the types that they share.

A kernel is a function that numba compiles. It allocates nothing, and keeps its state in records: elements of numpy
structured arrays, whose fields it reads and writes by name. Python calls a `@kernel`, and a kernel calls an `@inner`.

With NUMBA_DISABLE_JIT=1 kernels run as plain Python, and give the same values.

numba compiles one function at a time in a process, and a first run is nearly all compiling. So a second process
compiles some kernels meanwhile. The two share only numba's cache on disk, and if the second fails, nothing is lost.

numba is imported when the first kernel is needed, so reading a model's defaults or explanation does not wait for it.
"""

import gc
import hashlib
import os
import pkgutil
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial, wraps
from operator import itemgetter
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from stream_fts.system import standard_input, zeroed_pages

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]
Mask: TypeAlias = NDArray[np.bool_]
Record: TypeAlias = Any
"""One element of a structured array. Kernels read and write its fields by name, in place."""
Records: TypeAlias = NDArray[Any]
Layout: TypeAlias = np.dtype[np.void]

_F = TypeVar("_F", bound=Callable[..., Any])


def _digest_of_sources() -> str:
    """A hash of every module in the package, because a kernel freezes constants that may come from any of them."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:10]


_DIGEST = _digest_of_sources()
_unregistered: list[Callable[..., Any]] = []
_registering, _unwritable = threading.Lock(), threading.Event()
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
"""Kernels allocate nothing, and without the runtime no reference is counted at each use of an array.

numba's rewrites are for array expressions, of which kernels have none, and they take a tenth of the time to compile.
"""


def layout(**fields: Any) -> Layout:
    """A record with named fields, aligned as C would."""
    return np.dtype(list(fields.items()), align=True)


def reserve(record: np.dtype[Any], count: int) -> Records:
    """Zeroed records that take memory only as their pages are written, so that they never have to move."""
    return np.frombuffer(zeroed_pages(record.itemsize * count), record)


def clear(records: Records, index: int) -> None:
    """Set one record to zero, padding included, so that equal states are equal bytes."""
    records[index : index + 1].view(np.uint8)[:] = 0


def _compiled(function: _F) -> _F:
    """Compile on first use, cache on disk and release the GIL.

    There is no fastmath, and forecasts use only + - * / and sqrt, which IEEE 754 rounds the same everywhere.
    numba checks a cached kernel against its own file alone, so a changed callee would go unnoticed: the
    digest in the name makes a new cache entry instead.
    """
    import numba.extending

    with _registering:
        while _unregistered:
            numba.extending.register_jitable(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(_unregistered.pop())
        function.__qualname__ = f"{function.__qualname__.removesuffix(_DIGEST)}{_DIGEST}"
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:
        compiled._cache = _read_only_cache(function) or compiled._cache
    _load_without_compiler(compiled._cache)
    store = compiled._cache
    store.save_overload = partial(_save_if_possible, store.save_overload, store.cache_path)
    return cast(_F, compiled)


class _Widening(np.ndarray[Any, Any]):
    """An array of 32-bit floats that gives 64-bit ones. Beside a Python float, numpy would compute in 32 bits."""

    def __getitem__(self, index: Any) -> Any:
        return _widened(super().__getitem__(index))


def _widened(value: Any) -> Any:
    return np.float64(value) if value.ndim == 0 else value.view(_Widening)


@cache
def _with_attributes(record: np.dtype[Any]) -> np.dtype[Any]:
    """The same layout, with each field as an attribute. Unlike in `np.recarray`, it wins over numpy's own `size`."""
    names, offsets = record.names or (), [field[1] for field in (record.fields or {}).values()]
    kinds = [
        (_with_attributes(own.base) if own.base.names else own.base, own.shape)
        for own in map(record.__getitem__, names)
    ]

    def attribute(name: str) -> property:
        read = (lambda self: _widened(self[name])) if record[name].base == np.float32 else itemgetter(name)
        return property(read, lambda self, value: self.__setitem__(name, value))

    fields: Any = {"names": names, "formats": kinds, "offsets": offsets, "itemsize": record.itemsize}
    attributes = {name: attribute(name) for name in names} | {"__slots__": ()}
    return cast("np.dtype[Any]", np.dtype((type("Fields", (np.void,), attributes), fields)))


def as_in_kernel(value: Any) -> Any:
    """A view of a record or of records, for plain Python to run a kernel's code on. Anything else stays as it is."""
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        viewed = np.asarray(value).view(_with_attributes(value.dtype))
        return viewed if viewed.ndim else viewed[()]
    return value


def _interpreted(function: _F) -> _F:
    """The kernel as plain Python, for a debugger to step through. As when compiled, 0 / 0 is NaN with no warning."""
    return cast(_F, np.errstate(all="ignore")(lambda *arguments: function(*map(as_in_kernel, arguments))))


def _save_if_possible(save: Callable[..., None], folder: str, *arguments: Any) -> None:
    """A kernel works without its cache, so a full disk there is not fatal."""
    try:
        save(*arguments)
    except OSError as error:
        if not _unwritable.is_set():
            _unwritable.set()
            advice = "Each start compiles them again, until there is room or NUMBA_CACHE_DIR names another folder"
            warnings.warn(f"cannot cache the compiled kernels in {folder}: {error.strerror}. {advice}", stacklevel=1)


def _load_without_compiler(store: Any) -> None:
    """Skip the import of numba's compiler, 0.3 s and 50 MB, when the kernel is in the cache.

    This changes the cache object of one of our own kernels, and nothing in numba itself.
    """
    from numba.core.runtime import rtsys

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with store._guard_against_spurious_io_errors():
            return store._load_overload(signature, context)

    if hasattr(store, "_load_overload") and hasattr(store, "_guard_against_spurious_io_errors"):
        store.load_overload = load


def _read_only_cache(function: Callable[..., Any]) -> Any:
    """numba refuses a cache that it cannot write to, even a warm one. Without any, each run compiles."""
    from numba.core import caching

    must_exist = {"ensure_cache_path": lambda locator: Path(locator.get_cache_path()).stat()}
    locators = [type(base.__name__, (base,), must_exist) for base in caching.CacheImpl._locator_classes]
    store = type("Store", (caching.CompileResultCacheImpl,), {"_locator_classes": locators})
    reader = type("Reader", (caching.FunctionCache,), {"_impl_class": store, "save_overload": lambda *_: None})
    try:
        return reader(function)
    except RuntimeError:
        return None


def kernel(function: _F) -> _F:
    """Compile a function that Python calls."""
    compiled = cache(lambda: _compiled(function))
    return cast(_F, wraps(function)(lambda *arguments: compiled()(*arguments)))


def kernel_for(module: ModuleType) -> Callable[[_F], _F]:
    """`kernel`, for a function that is made once for each of several modules and calls into it.

    It must close over the module alone: numba can cache that, but not a closure over functions.
    """

    def decorate(function: _F) -> _F:
        function.__qualname__ = f"{function.__name__}_{module.__name__.replace('.', '_')}"
        return _compiled(function)

    return decorate


def on_first_compile(notify: Callable[[], None]) -> Callable[[], None]:
    """Call `notify` once, if and when a kernel is not in the cache. Return a function that ends the watch."""
    import numba.core.event

    notify_once = cache(notify)

    class Listener(numba.core.event.Listener):  # type: ignore[misc]
        def on_start(self, event: object) -> None:
            notify_once()

        def on_end(self, event: object) -> None:
            pass

    numba.core.event.register("numba:compile", listener := Listener())
    return partial(numba.core.event.unregister, "numba:compile", listener)


def checked(function: _F) -> _F:
    """Compile a user's function, for kernels to call. It may allocate, and an index out of range raises."""
    import numba

    return cast(_F, numba.njit(boundscheck=True, error_model="numpy", _nrt=True)(function))


def inner(function: _F) -> _F:
    """Compile a function into the kernels that call it. Called from Python, it runs as plain Python."""
    _unregistered.append(function)
    return function


Loader: TypeAlias = Callable[[], object]
"""A function at the top level of a module. It calls some kernels, and so compiles them or loads them from the cache."""


@contextmanager
def compiling_aside(loaders: Sequence[Loader]) -> Iterator[None]:
    """If the block has to compile anything, run these in a second process meanwhile, and wait for it at the end."""
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        command = [sys.executable, "-P", "-m", __name__, *(f"{load.__module__}:{load.__name__}" for load in loaders)]
        variables, quiet = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}, subprocess.DEVNULL
        with suppress(OSError):
            started.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=variables))

    # In a frozen application, `sys.executable` is that application.
    is_possible = bool(loaders and sys.executable) and not getattr(sys, "frozen", False)
    stop_watching = on_first_compile(start if is_possible else lambda: None)
    try:
        yield
        for process in started:
            process.wait()
    finally:
        stop_watching()
        for process in started:
            process.communicate()


def _end_with_parent(descriptor: int) -> None:
    """Standard input closes when the first process ends or gives up."""
    os.read(descriptor, 1)
    os._exit(0)


if __name__ == "__main__":
    gc.disable()  # The process is short, and collections are a tenth of its time.
    threading.Thread(target=_end_with_parent, args=[standard_input()], daemon=True).start()
    for name in sys.argv[1:]:
        pkgutil.resolve_name(name)()
    os._exit(0)
