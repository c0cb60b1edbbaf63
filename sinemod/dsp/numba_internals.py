"""All that is used of numba's private parts: options that halve the time to compile, and a sturdier cache.

They are looked for at start-up. If a numba lacks any, `USABLE` is false, and only its public
interface is used.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

BARE = {"_nrt": False, "no_cfunc_wrapper": True}
"""No reference counts on arrays, and no entry point for C."""

try:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.cpu import CPUTargetOptions

    _NEEDED = {
        CPUTargetOptions: [*BARE, "no_cpython_wrapper"],
        FunctionCache: ["_load_overload", "load_overload", "save_overload", "flush", "cache_path"],
        IndexDataCacheFile: ["_load_index"],
        numba.njit(lambda: 0): ["_cache", "compile"],
    }
    USABLE = all(hasattr(owner, name) for owner, names in _NEEDED.items() for name in names)
except ImportError:
    FunctionCache = object
    USABLE = False


class Cache(FunctionCache):  # type: ignore[misc]
    """This replaces numba's cache, which fails for good on a file spoilt by a power cut, and can give old code."""

    def __init__(self, function: Callable[..., Any], *, bare: bool) -> None:
        super().__init__(function)
        self._bare = bare

    def load_overload(self, *arguments: Any) -> Any:
        """Load a bare loop without preparing numba's whole compiler, which takes 0.3 s."""
        try:
            return (
                self._load_overload(*arguments) if self._bare else super().load_overload(*arguments)
            )
        except Exception:
            with suppress(OSError):
                self.flush()  # which writes an empty index
            return None

    def save_overload(self, *arguments: Any) -> None:
        """Delete code that no index lists, and then save: numba writes the index first, and reuses the code's names.

        If the saving then fails, the index points at nothing, and the function is compiled again
        next time.
        """
        with suppress(Exception):
            listed = self._cache_file._load_index().values()
            stem = self._impl.filename_base
            for path in Path(self.cache_path).glob("*.nbc"):
                if path.name.startswith(f"{stem}.") and path.name not in listed:
                    path.unlink()
            super().save_overload(*arguments)
