"""The one way that kernels are compiled, and the types they share.

numba is imported when the first kernel is needed, so reading a method's defaults or its words does not wait for it.
"""

import hashlib
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Record: TypeAlias = Any
"""One element of a structured array. Kernels read and write its fields by name, in place."""
Records: TypeAlias = NDArray[Any]
Layout: TypeAlias = np.dtype[np.void]

_F = TypeVar("_F", bound=Callable[..., Any])


def _digest_of_kernel_sources() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"stream_fts.jit" in s)).hexdigest()[:10]


_DIGEST = _digest_of_kernel_sources()
_unregistered: list[Callable[..., Any]] = []
_registering = threading.Lock()
_OPTIONS = {"error_model": "numpy", "_nrt": False}
"""Kernels allocate nothing, and without the runtime no reference is counted at each use of an array."""


def layout(**fields: Any) -> Layout:
    """A record with named fields, aligned as C would."""
    return np.dtype(list(fields.items()), align=True)


def _compiled(function: _F) -> _F:
    """Compile on first use, cache on disk and release the GIL.

    There is no fastmath, and forecasts use only + - * / and sqrt, which IEEE 754 rounds the same everywhere.
    numba checks a cached kernel against its own file alone, so a changed callee would go unnoticed: the
    digest in the name makes a new cache entry instead.
    """
    import numba.extending

    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    with _registering:
        while _unregistered:
            numba.extending.register_jitable(**options, **_OPTIONS)(_unregistered.pop())
        function.__qualname__ = f"{function.__qualname__.removesuffix(_DIGEST)}{_DIGEST}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:
        compiled._cache = _read_only_cache(function) or compiled._cache
    _load_without_compiler(compiled._cache)
    return cast(_F, compiled)


def _load_without_compiler(store: Any) -> None:
    """Before it looks in a cache, numba imports all that it can compile, which takes 0.3 s and 50 MB."""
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

    def must_exist(locator: Any) -> None:
        Path(locator.get_cache_path()).stat()

    places = [
        type(own.__name__, (own,), {"ensure_cache_path": must_exist}) for own in caching.CacheImpl._locator_classes
    ]
    store = type("Store", (caching.CompileResultCacheImpl,), {"_locator_classes": places})
    reader = type("Reader", (caching.FunctionCache,), {"_impl_class": store, "save_overload": lambda *_: None})
    try:
        return reader(function)
    except RuntimeError:
        return None


def kernel(function: _F) -> _F:
    """A compiled function that Python calls. Its parts are `inner`."""
    compiled = cache(lambda: _compiled(function))
    return cast(_F, wraps(function)(lambda *arguments: compiled()(*arguments)))


def kernel_for(module: ModuleType) -> Callable[[_F], _F]:
    """`kernel`, for a function that is made once for each of several modules and calls into it.

    It must close over the module alone: numba can cache that, but not a closure over functions.
    """

    def decorate(function: _F) -> _F:
        function.__qualname__ = f"{function.__name__}_{module.__name__.rpartition('.')[2]}"
        return _compiled(function)

    return decorate


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once, if and when a kernel is not in the cache."""
    import numba.core.event

    class Listener(numba.core.event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, event: object) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, event: object) -> None:
            pass

    numba.core.event.register("numba:compile", Listener())


def inner(function: _F) -> _F:
    """A part of a kernel. It is compiled into its callers, and has no entry point of its own."""
    _unregistered.append(function)
    return function
