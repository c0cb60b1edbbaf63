"""Running a recipe from Python."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sinemod.errors import RecipeError, SinemodWarning
from sinemod.host.plugins.registry import Registry
from sinemod.host.running.stretch import stretch_between
from sinemod.io.inputs import Value, memory_source
from sinemod.jobs.delivery import deliver_array, deliver_file
from sinemod.jobs.job import Job
from sinemod.jobs.results.outputs import Place, Writing, check_writable
from sinemod.jobs.setup import Setup
from sinemod.model.result import Result


def run(
    recipe: str | Path | Mapping[str, Any],
    source: str | Path | Value,
    *,
    sample_rate: float | None = None,
    params: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    format: str | None = None,
    bit_depth: int | str | None = None,
    report: bool = False,
    repairs: bool = False,
    bitrate: int | str | None = None,
    tags: Mapping[str, Any] | None = None,
    tracks: str | Path | None = None,
    start_s: float | str | None = None,
    end_s: float | str | None = None,
    stream: int | None = None,
    force: bool = False,
    plugins: Iterable[object] = (),
    keep: Iterable[str] = (),
    jobs: int | None = None,
    segment_s: float | None = None,
) -> Result:
    """Run a recipe on a file or an array.

    Args:
        recipe: A recipe's name, the path of its YAML file, or a dict of what such a file holds.
        source: A file, samples shaped (samples,) or (samples, channels), or an `Audio` or
            `Partials`.
        sample_rate: Of an array, in Hz.
        params: Values by parameter name or `step.option`, as `--set` gives them.
        out: A folder, or a file for the first output. The outputs are then written and not held in
            memory.
        format: The extension to write, such as `flac`; by default the input's.
        bit_depth: 8, 16, 24, 32, `float` or `double`; by default the input's.
        report: Also write the HTML page.
        repairs: Also write the list of repairs, as CSV and as Audacity's labels. The result has it
            in any case.
        bitrate: Of a lossy format, in kbit/s.
        tags: Such as `album`, `artist` and `year`, in the place of the input's.
        tracks: `auto` or a list's file, to cut the first output into a folder of tracks.
        start_s: Give only the stretch from this time of the input, in seconds or as `1:30`, as the
            whole run would.
        end_s: Likewise, up to this time.
        stream: Which of a file's audio streams, counted from 1; by default the first.
        force: Replace the same recording's earlier outputs. Other files that are in the way are
            moved, and kept.
        plugins: More stages, or plugins: Python files, modules, or objects that have hooks.
        keep: Steps whose values are returned too, under these names and in memory. Nested steps are
            dotted.
        jobs: How many threads to use; by default one for each core, up to 8.
        segment_s: How much of the recording a thread takes at a time; by default 10 to 40 s.

    Returns:
        Each output by its name, as a value or, with `out`, as a path; and the findings, repairs and warnings.

    >>> tone = np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> run("resynth", tone, sample_rate=8000)["sines"].shape
    (8000,)
    """
    for name, value in {"jobs": jobs, "segment_s": segment_s, "stream": stream}.items():
        if value is not None and not value > 0:
            raise RecipeError(f"{name} must be above 0, not {value}")
    if isinstance(source, str | os.PathLike) and sample_rate is not None:
        raise RecipeError("sample_rate is for an array; a file has its own")
    registry = Registry(plugins, warn=_warn)
    writing = Writing.of(format, bit_depth, report, repairs, bitrate, tags, tracks)
    setup = Setup.of(recipe, params or {}, registry)
    stretch = stretch_between(start_s, end_s)
    job = Job(setup, registry, jobs, segment_s, force, writing, stretch, stream)
    for step in [keep] if isinstance(keep, str) else keep:
        job.graph.keep(step)
    name = Path(source).name if isinstance(source, str | os.PathLike) else "array"
    job = job.for_recording(name)
    place = None if out is None else Place.of(Path(out), name, registry)
    if place:
        check_writable(job.graph, registry, place, writing)
    elif writing != Writing():
        raise RecipeError(
            "format, bit_depth, bitrate, tags, tracks, report and repairs are for files; give out"
        )
    result = _run_job(job, source, sample_rate, place)
    for message in result.warnings:
        _warn(message)
    return result


def _run_job(job: Job, source: Any, sample_rate: float | None, place: Place | None) -> Result:
    if not isinstance(source, str | os.PathLike):
        in_memory = memory_source(source, sample_rate, job.graph.input, job.graph.name)
        in_memory = job.setup.oriented(in_memory)
        flat = np.ndim(source) < 2
        if place:
            return deliver_array(job, in_memory, place, flat=flat)
        return job.to_memory(in_memory, flat=flat)
    if place:
        return deliver_file(job, Path(source), place)
    with job.open(Path(source)) as opened:
        return job.to_memory(opened, flat=True, path=Path(source))


def _warn(message: str) -> None:
    warnings.warn(message, SinemodWarning, stacklevel=3)
