"""Settings for the whole process, which only the command line may make."""

import atexit
import contextlib
import ctypes
import gc
import io
import os
import signal
import sys
import threading

_MALLOC = {  # by the numbers in glibc's malloc.h
    -1: 1 << 30,  # M_TRIM_THRESHOLD: free bytes that are kept
    -2: 64 << 20,  # M_TOP_PAD: bytes by which the heap grows
    -4: 0,  # M_MMAP_MAX: no array gets a mapping of its own
    -8: 1,  # M_ARENA_MAX: what one thread frees, another can use
}
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def _end(number: int, _: object) -> None:
    """End as Ctrl-C does, so that half-written files are removed. No further signal interrupts that."""
    for ending in _ENDINGS:
        signal.signal(ending, signal.SIG_IGN)
    raise SystemExit(128 + number)


def tune() -> None:
    # A run uses no more, so none need be started.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching what the imports make for garbage would take a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A name that the terminal cannot show must not stop a batch.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for number in _ENDINGS if threading.current_thread() is threading.main_thread() else ():
        if signal.getsignal(number) == signal.SIG_DFL:  # under nohup, a hang-up is ignored
            signal.signal(number, _end)
    if sys.platform == "linux":
        # Each segment needs the same large arrays again. Handing them back to the system costs a
        # page fault a page.
        with contextlib.suppress(AttributeError, OSError):
            for setting in _MALLOC.items():
                ctypes.CDLL(None).mallopt(*setting)
