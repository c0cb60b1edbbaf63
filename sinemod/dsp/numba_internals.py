"""numba's private parts: options that halve the time to compile, and a sturdier cache.

They are looked for at start-up. If a numba lacks any, `USABLE` is false, and `jit` uses only the
public interface. The intrinsics in `vectors` also reach into numba, and have no such fallback.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.errors import NumbaError

LOOP_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
"""No reference counts on arrays, and no entry point for C."""
SUBROUTINE_OPTIONS = LOOP_OPTIONS | {"no_cpython_wrapper": True}
"""A loop's options, and no entry point for Python either."""

# What numba says, somewhere in pages of error, if code without reference counts makes an array.
_SIGNS_OF_AN_ARRAY = (
    "NRT required but not enabled",
    "Only accept returning of array passed into the function",
)


def _has_all(owner: object, *names: str) -> bool:
    return all(hasattr(owner, name) for name in names)


try:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.cpu import CPUTargetOptions

    USABLE = (
        _has_all(CPUTargetOptions, *SUBROUTINE_OPTIONS)
        and _has_all(FunctionCache, "_load_overload", "load_overload", "save_overload")
        and _has_all(FunctionCache, "flush", "cache_path")
        and _has_all(IndexDataCacheFile, "_load_index")
        and _has_all(numba.njit(lambda: 0), "_cache", "compile")
    )
except ImportError:
    FunctionCache = object
    USABLE = False


def install_cache(compiled: Any, function: Callable[..., Any], *, is_loop: bool) -> None:
    """Give the compiled form of a function a `_Cache` in place of numba's."""
    compiled._cache = _Cache(function, is_loop=is_loop)


def explain_array_errors(compiled: Any) -> None:
    """Let a loop that makes an array fail with one line of advice when it is compiled."""
    compile_signature = compiled.compile

    def compile_or_explain(signature: Any) -> Any:
        try:
            return compile_signature(signature)
        except NumbaError as error:
            if not any(sign in str(error) for sign in _SIGNS_OF_AN_ARRAY):
                raise
            raise TypeError(
                f"the loop '{compiled.__name__}' makes or returns an array; "
                "pass one in to fill, or use @dsp.kernel"
            ) from error

    compiled.compile = compile_or_explain


class _Cache(FunctionCache):  # type: ignore[misc]
    """A cache of compiled code that recovers from spoilt files and from failed writes.

    numba's cache fails for good on a file spoilt by a power cut, and can give old code.
    """

    def __init__(self, function: Callable[..., Any], *, is_loop: bool) -> None:
        super().__init__(function)
        self._is_loop = is_loop

    def load_overload(self, *arguments: Any) -> Any:
        """Load compiled code. If it cannot be read, empty the cache and return None."""
        try:
            if self._is_loop:
                # This does not prepare numba's whole compiler, which takes 0.3 s.
                return self._load_overload(*arguments)
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()  # which writes an empty index
            return None

    def save_overload(self, *arguments: Any) -> None:
        """Delete the function's code files that its index does not list, and then save.

        numba writes the index first, and reuses the files' names. If the saving then fails, the
        index must point at nothing, so that the function is compiled again next time.
        """
        with suppress(Exception):
            listed = self._cache_file._load_index().values()
            stem = self._impl.filename_base
            for path in Path(self.cache_path).glob("*.nbc"):
                if path.name.startswith(f"{stem}.") and path.name not in listed:
                    path.unlink()
            super().save_overload(*arguments)
