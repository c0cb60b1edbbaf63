"""Keeps one plugin's failure from stopping a hook's other implementations.

pluggy dispatches every hook, and it gives up at the first exception. So it is handed a stand-in for
each plugin, whose implementations have the same names, signatures and options, and which report a
failure in place of raising it.
"""

import functools
import inspect
from collections.abc import Callable, Generator, Mapping
from types import ModuleType
from typing import Any

from pluggy import HookimplOpts, Result

Watch = Callable[[str, Any], Any]
"""Takes a hook's name and what an implementation returned, and gives what pluggy is to get."""
Fail = Callable[[str, BaseException], None]

# A run that was asked for a report has failed if there is none.
_UNGUARDED = ("sinemod_report", "sinemod_view")


def guarded(plugin: object, marked: Mapping[str, HookimplOpts], watch: Watch, fail: Fail) -> object:
    """Make the stand-in for a plugin, whose members that implement hooks are `marked`."""
    stand_in = ModuleType("stand_in")
    for member, options in marked.items():
        function = getattr(plugin, member)
        hook = options.get("specname") or member
        if hook not in _UNGUARDED:
            wraps = options.get("wrapper") or options.get("hookwrapper")
            is_wrapper = wraps and inspect.isgeneratorfunction(function)
            guard = _guard_wrapper if is_wrapper else _guard_plain
            function = functools.wraps(function)(guard(function, hook, watch, fail))
        setattr(stand_in, member, function)
    return stand_in


def _guard_plain(
    function: Callable[..., Any], hook: str, watch: Watch, fail: Fail
) -> Callable[..., Any]:
    def call(*arguments: Any, **named: Any) -> Any:
        try:
            return watch(hook, function(*arguments, **named))
        except (Exception, SystemExit) as error:
            fail(hook, error)
            return None

    return call


def _guard_wrapper(
    function: Callable[..., Any], hook: str, watch: Watch, fail: Fail
) -> Callable[..., Any]:
    """Guard a hook wrapper. If it fails, the other implementations' results pass through it."""

    def call(*arguments: Any, **named: Any) -> Generator[None, Any, Any]:
        try:
            wrapper = function(*arguments, **named)
            next(wrapper)
        except (Exception, SystemExit) as error:
            fail(hook, error)
            return (yield)
        inner = yield
        try:
            results = _finish(wrapper, inner)
            # An old-style wrapper changes the outcome that it is sent.
            if isinstance(inner, Result):
                inner.force_result([watch(hook, result) for result in inner.get_result() or ()])
                return None
            if results is None:  # which must not wipe out what the others returned
                results = inner
            return [watch(hook, result) for result in results]
        except (Exception, SystemExit) as error:
            fail(hook, error)
            return inner

    return call


def _finish(wrapper: Generator[None, Any, Any], inner: Any) -> Any:
    """Send a wrapper the other implementations' results, and return what it makes of them."""
    try:
        wrapper.send(inner)
    except StopIteration as done:
        return done.value
    raise RuntimeError("a wrapper must yield only once")
