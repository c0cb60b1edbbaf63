"""Settings for the whole process, which only the command line may make."""

import atexit
import contextlib
import ctypes
import gc
import io
import os
import sys

_MALLOC = {  # by the numbers in glibc's malloc.h
    -1: 1 << 30,  # M_TRIM_THRESHOLD: free bytes that are kept
    -2: 64 << 20,  # M_TOP_PAD: bytes by which the heap grows
    -4: 0,  # M_MMAP_MAX: no array gets a mapping of its own
    -8: 1,  # M_ARENA_MAX: what one thread frees, another can use
}


def tune() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a run uses no more, so none need be started
    gc.set_threshold(100_000)  # searching what the imports make for garbage would take a fifth of a short run
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show must not stop a batch
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.platform == "linux":
        # Each segment needs the same large arrays again. Handing them back to the system costs a page fault a page.
        with contextlib.suppress(AttributeError, OSError):
            for setting in _MALLOC.items():
                ctypes.CDLL(None).mallopt(*setting)
