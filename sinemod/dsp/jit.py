"""How inner loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

# Everything that lets loops vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"}}


def kernel(function: F) -> F:
    """Compile a function with numba on first use, free of the interpreter lock, and cache it where that is possible.

    The cache misses edits to kernels in other files, so a kernel should call only those in its own.
    """
    # The cache is named after the file and the function, yet holds the module's name. A file that is imported under
    # another name than its own, as `--plugin` does, needs a cache for each.
    module = function.__module__ or ""
    if Path(function.__code__.co_filename).stem not in (module.rpartition(".")[2], "__init__"):
        function.__qualname__ += f"_in_{module}"
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder that numba may cache in is writable
        compiled._cache = _HealingCache(function)
    return cast(F, compiled)


class _HealingCache(FunctionCache):  # type: ignore[misc]
    """numba's own fails for good on a file that a power cut or a full disk has emptied or cut off."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()  # which writes an empty index
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):  # it is then compiled again next time
            super().save_overload(*arguments)
