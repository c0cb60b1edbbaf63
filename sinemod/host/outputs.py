"""Decides which files a run writes, and writes them without ever leaving half of one."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import soundfile

from sinemod.errors import OutputError, PluginError, RecipeError, SinemodError
from sinemod.host.graph import Graph
from sinemod.host.registry import Registry
from sinemod.host.writer import Writer
from sinemod.io.formats import CONTAINERS, AudioFormat
from sinemod.io.sink import write_audio
from sinemod.model.audio import Audio

_LOSSY = ("mp3", "ogg", "opus", "m4a", "aac", "wma")


@dataclass(frozen=True)
class Target:
    """One file to write."""

    output: str
    step: str
    path: Path
    how: Writer | AudioFormat


def names_a_file(out: Path, registry: Registry) -> bool:
    extension = out.suffix[1:].lower()
    known = (*CONTAINERS, *_LOSSY, *(writer.extension for writer in registry.writers))
    return extension in known and not out.is_dir()


def check_writable(graph: Graph, registry: Registry, out: Path) -> None:
    """Refuse outputs that no writer can write, before any work is done."""
    for name, output in graph.outputs.items():
        if not registry.formats(graph.type_of(output.step)):
            raise RecipeError(f"output '{name}': no plugin writes {graph.type_of(output.step).__name__} to a file")
    first, output = next(iter(graph.outputs.items()))
    formats = registry.formats(graph.type_of(output.step))
    if names_a_file(out, registry) and out.suffix[1:].lower() not in formats:
        raise RecipeError(f"'{first}' cannot be written as {out.suffix}; choose from {', '.join(formats)}")


def plan_targets(graph: Graph, registry: Registry, out: Path, stem: str, kind: AudioFormat) -> list[Target]:
    """Each output as `out/<stem>.<output>.<extension>`, or just the first if `out` names a file."""
    single = names_a_file(out, registry)
    targets = []
    for name, output in list(graph.outputs.items())[: 1 if single else None]:
        value_type = graph.type_of(output.step)
        writers = {w.extension: w for w in reversed(registry.writers) if issubclass(value_type, w.type)}
        usual = [kind.extension] if issubclass(value_type, Audio) else sorted(e for e in writers if writers[e].default)
        for extension in [out.suffix[1:].lower()] if single else output.formats or usual or sorted(writers)[:1]:
            how = writers.get(extension) or kind.in_container(extension)
            targets.append(Target(name, output.step, out if single else out / f"{stem}.{name}.{extension}", how))
    return targets


def check_free(targets: Iterable[Target], inputs: Iterable[Path], *, force: bool) -> None:
    """An input is never replaced, and any other file only by force."""
    inputs = [path for path in inputs if path.exists()]
    for target in targets:
        if not target.path.exists():
            continue
        if any(target.path.samefile(path) for path in inputs):
            raise OutputError(f"{target.path} is an input, and inputs are never written over")
        if not force:
            raise OutputError(f"{target.path} exists; use --force to replace it")


def write_targets(targets: Sequence[Target], pieces: Callable[[str], Sequence[Any]], jobs: int) -> list[str]:
    """Write every file under a temporary name, and rename them once all are whole. Returns warnings."""
    gain = min((_room(pieces(t.step), t) for t in targets if isinstance(t.how, AudioFormat)), default=1.0)
    drafts = [target.path.with_name(f".{target.path.name[:200]}.{os.getpid()}.part") for target in targets]
    try:
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(lambda target, draft: _write(target, pieces(target.step), draft, gain), targets, drafts))
        for target, draft in zip(targets, drafts, strict=True):
            draft.replace(target.path)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
    return [f"the audio was lowered by {-20 * math.log10(gain):.2g} dB so that it does not clip"] if gain < 1 else []


def _room(pieces: Sequence[Audio], target: Target) -> float:
    """The largest gain, up to 1, at which the audio fits its format."""
    assert isinstance(target.how, AudioFormat)
    ceiling, excess = target.how.ceiling, 1.0
    for piece in pieces:
        low, high = float(piece.samples.min(initial=0)), float(piece.samples.max(initial=0))
        if not math.isfinite(low + high):
            raise PluginError(
                f"step '{target.step}' made NaN or infinite samples after {piece.start / piece.rate:.0f} s"
            )
        half_step = (1 - ceiling) / 2  # what rounds to full scale fits
        if math.isfinite(ceiling) and (high > ceiling + half_step or low < -1 - half_step):
            excess = max(excess, high / ceiling, -low)
    return 1 / excess


def _write(target: Target, pieces: Sequence[Any], draft: Path, gain: float) -> None:
    try:
        if isinstance(target.how, AudioFormat):
            write_audio(pieces, draft, kind=target.how, gain=gain)
        else:
            target.how.write(pieces, draft)
    except SinemodError:
        raise
    except (OSError, soundfile.LibsndfileError) as error:
        raise OutputError(f"{target.path}: {_cause(error, draft)}") from error
    except Exception as error:
        raise PluginError(f"the writer of {target.path} failed: {type(error).__name__}: {error}") from error


def _cause(error: OSError | soundfile.LibsndfileError, draft: Path) -> str:
    """libsndfile says no more than "System error", so the system is asked by writing a little more."""
    if isinstance(error, OSError):
        return str(error.strerror)
    try:
        with draft.open("ab") as file:
            file.write(bytes(1 << 16))
    except OSError as reason:
        return str(reason.strerror)
    return error.error_string
