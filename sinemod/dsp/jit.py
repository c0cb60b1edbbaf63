"""How inner loops are compiled."""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.errors import NumbaError
from numpy.typing import NDArray

from sinemod.dsp import numba_internals

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

# Everything that lets loops vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
}
# What numba then says of an array that is made, somewhere in pages of error.
_SIGNS_OF_AN_ARRAY = (
    "NRT required but not enabled",
    "Only accept returning of array passed into the function",
)

# numba tests each cache folder with `tempfile`, which on Windows takes a refusal for a clash of
# names, and tries two thousand million more (CPython issue 66305). Without this, an installation
# that the user cannot write in never starts.
tempfile.TMP_MAX = min(tempfile.TMP_MAX, 20)  # type: ignore[misc]


def kernel(function: F) -> F:
    """Compile a function with numba on first use, free of the interpreter lock, and cache it where that is possible.

    The cache misses edits to kernels in other files, so a kernel should call only those in its own.
    """
    return _cached(function, bare=False)


def loop(function: F) -> F:
    """Compile a `kernel` that makes no array: it fills those that it is given, and returns numbers or nothing.

    It compiles in about half the time, slices arrays at no cost, and loads without numba's
    compiler. Write sums and searches as loops: `sum`, `argmax` and their like bring a slow import
    back.
    """
    compiled: Any = _cached(function, bare=True)
    if compiled is function or not numba_internals.USABLE:  # the first if NUMBA_DISABLE_JIT is set
        return cast(F, compiled)
    compile_for = compiled.compile

    def explaining(signature: Any) -> Any:
        try:
            return compile_for(signature)
        except NumbaError as error:
            if not any(sign in str(error) for sign in _SIGNS_OF_AN_ARRAY):
                raise
            raise TypeError(
                f"the loop '{function.__name__}' makes or returns an array; "
                "pass one in to fill, or use @dsp.kernel"
            ) from error

    compiled.compile = explaining
    return cast(F, compiled)


def subroutine(function: F) -> F:
    """Compile a function that only a `loop` in the same file calls. With no entry point for Python, that is faster."""
    private = numba_internals.BARE | {"no_cpython_wrapper": True} if numba_internals.USABLE else {}
    return cast(F, numba.njit(**_OPTIONS, **private)(function))


def _cached(function: F, *, bare: bool) -> F:
    # The cache is named after the file and the function, yet holds the module's name. A file that
    # is imported under another name than its own, as `--plugin` does, needs a cache for each.
    module = function.__module__ or ""
    if Path(function.__code__.co_filename).stem not in (module.rpartition(".")[2], "__init__"):
        function.__qualname__ += f"_in_{module}"
    compiled = numba.njit(
        **_OPTIONS, **(numba_internals.BARE if bare and numba_internals.USABLE else {})
    )(function)
    with suppress(RuntimeError):  # no folder that numba may cache in is writable
        if numba_internals.USABLE:
            compiled._cache = numba_internals.Cache(function, bare=bare)
        else:
            compiled = numba.njit(**_OPTIONS, cache=True)(function)
    return cast(F, compiled)
