"""How inner loops are compiled."""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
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

# numba tests each cache folder with `tempfile`, which on Windows takes a refusal for a clash of
# names, and tries two thousand million more (CPython issue 66305). Without this, an installation
# that the user cannot write in never starts.
tempfile.TMP_MAX = min(tempfile.TMP_MAX, 20)  # type: ignore[misc]


def kernel(function: F) -> F:
    """Compile a function with numba on first use, free of the interpreter lock, and cache it.

    Without a writable folder, nothing is cached. The cache misses edits to kernels in other files,
    so a kernel should call only kernels of its own file.
    """
    return _compile_with_cache(function, is_loop=False)


def loop(function: F) -> F:
    """Compile a `kernel` that makes no array: it fills its arguments, and may return numbers.

    It compiles in about half the time, slices arrays at no cost, and loads without numba's
    compiler. Write sums and searches as loops: `sum`, `argmax` and their like bring a slow import
    back.
    """
    compiled = _compile_with_cache(function, is_loop=True)
    if numba_internals.USABLE and not numba.config.DISABLE_JIT:
        numba_internals.explain_array_errors(compiled)
    return compiled


def subroutine(function: F) -> F:
    """Compile a function that only a `loop` in the same file calls.

    It gets no entry point for Python, which makes it faster to compile.
    """
    private_options = numba_internals.SUBROUTINE_OPTIONS if numba_internals.USABLE else {}
    return cast(F, numba.njit(**_OPTIONS, **private_options)(function))


def _compile_with_cache(function: F, *, is_loop: bool) -> F:
    """Wrap a function for numba, with a cache unless no folder for one is writable."""
    _separate_cache_by_module(function)
    private_options = numba_internals.LOOP_OPTIONS if is_loop and numba_internals.USABLE else {}
    compiled = numba.njit(**_OPTIONS, **private_options)(function)
    with suppress(RuntimeError):  # no folder that numba may cache in is writable
        if numba_internals.USABLE:
            numba_internals.install_cache(compiled, function, is_loop=is_loop)
        else:
            compiled = numba.njit(**_OPTIONS, cache=True)(function)
    return cast(F, compiled)


def _separate_cache_by_module(function: Callable[..., Any]) -> None:
    """Rename a function whose file is imported under another name, as `--plugin` does.

    The cache is named after the file and the function, yet holds the module's name. So each name
    under which a file is imported needs a cache of its own.
    """
    module = function.__module__ or ""
    file_stem = Path(function.__code__.co_filename).stem
    if file_stem not in (module.rpartition(".")[2], "__init__"):
        function.__qualname__ += f"_in_{module}"
