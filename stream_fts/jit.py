"""The one way that kernels are compiled, and the types they share."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numba.core.event
import numba.extending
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


def layout(**fields: Any) -> Layout:
    """A record with named fields, aligned as C would."""
    return np.dtype(list(fields.items()), align=True)


def kernel(function: _F) -> _F:
    """Compile on first use, cache on disk and release the GIL.

    There is no fastmath, and forecasts use only + - * / and sqrt, which IEEE 754 rounds the same everywhere.
    numba checks a cached kernel against its own file alone, so a changed callee would go unnoticed: the
    digest in the name makes a new cache entry instead.
    """
    function.__qualname__ += f"_{_DIGEST}"
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def kernel_for(module: ModuleType) -> Callable[[_F], _F]:
    """`kernel`, for a function that is made once for each of several modules and calls into it.

    It must close over the module alone: numba can cache that, but not a closure over functions.
    """

    def decorate(function: _F) -> _F:
        function.__qualname__ = f"{function.__name__}_{module.__name__.rpartition('.')[2]}"
        return kernel(function)

    return decorate


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once, if and when a kernel is not in the cache."""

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
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(_F, numba.extending.register_jitable(error_model="numpy", **options)(function))
