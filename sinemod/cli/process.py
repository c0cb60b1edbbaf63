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

# The parameters of mallopt, as glibc's malloc.h numbers them.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_MAX = -4
_M_ARENA_MAX = -8
_MALLOC_SETTINGS = {
    _M_TRIM_THRESHOLD: 1 << 30,  # free bytes that are kept
    _M_TOP_PAD: 64 << 20,  # bytes by which the heap grows
    _M_MMAP_MAX: 0,  # no array gets a mapping of its own
    _M_ARENA_MAX: 1,  # what one thread frees, another can use
}
# Windows has no SIGHUP.
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def tune() -> None:
    """Prepare the process for a command, before NumPy is imported."""
    # A run uses only one of OpenBLAS's threads, so no more need be started.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching what the imports make for garbage would take a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A name that the terminal cannot show must not stop a batch.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    _catch_stop_signals()
    _reuse_freed_memory()


def _catch_stop_signals() -> None:
    """Let a termination or a hang-up act as Ctrl-C does, so that half-written files are removed."""
    if threading.current_thread() is not threading.main_thread():
        return  # only the main thread may set handlers
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:  # under nohup, a hang-up is ignored
            signal.signal(number, _exit_on_signal)


def _exit_on_signal(number: int, _frame: object) -> None:
    """Exit with the code that shells give for a signal. No further signal stops the cleanup."""
    for stop_signal in _STOP_SIGNALS:
        signal.signal(stop_signal, signal.SIG_IGN)
    raise SystemExit(128 + number)


def _reuse_freed_memory() -> None:
    """Make glibc's malloc keep the memory that is freed.

    Each segment needs the same large arrays again. Handing them back to the system would cost a
    page fault for every page.
    """
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):  # the C library may not be glibc
            libc = ctypes.CDLL(None)
            for parameter, value in _MALLOC_SETTINGS.items():
                libc.mallopt(parameter, value)
