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
        sample_rate: The sample rate of an array, in Hz.
        params: Values by parameter name or `step.option`, as `--set` gives them.
        out: A folder, or a file for the first output. The outputs are then written and not held in
            memory.
        format: The extension to write, such as `flac`; by default the input's.
        bit_depth: 8, 16, 24, 32, `float` or `double`; by default the input's.
        report: Also write the HTML page.
        repairs: Also write the list of repairs, as CSV and as Audacity's labels. The result has it
            in any case.
        bitrate: The bit rate of a lossy format, in kbit/s.
        tags: Tags such as `album`, `artist` and `year`, in the place of the input's.
        tracks: `auto` or a list's file, to cut the first output into a folder of tracks.
        start_s: Give only the stretch from this time of the input, in seconds or as `1:30`, as the
            whole run would.
        end_s: Give only the stretch up to this time of the input, in seconds or as `1:30`.
        stream: Which of a file's audio streams, counted from 1; by default the first.
        force: Replace the same recording's earlier outputs. Other files that are in the way are
            moved, and kept.
        plugins: More stages, or plugins: Python files, modules, or objects that have hooks.
        keep: Steps whose values are returned too, under these names and in memory. Nested steps are
            dotted.
        jobs: How many threads to use; by default one for each core, up to 8.
        segment_s: How much of the recording a thread takes at a time; by default 10 to 40 s.

    Returns:
        Each output by its name, as a value or, with `out`, as a path; and the findings, repairs
        and warnings.

    >>> tone = np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> run("resynth", tone, sample_rate=8000)["sines"].shape
    (8000,)
    """
    _check_above_zero(jobs=jobs, segment_s=segment_s, stream=stream)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path and sample_rate is not None:
        raise RecipeError("sample_rate is for an array; a file has its own")

    registry = Registry(plugins, warn=_warn)
    writing = Writing.of(format, bit_depth, report, repairs, bitrate, tags, tracks)
    setup = Setup.of(recipe, params or {}, registry)
    stretch = stretch_between(start_s, end_s)
    job = Job(setup, registry, jobs, segment_s, force, writing, stretch, stream)
    steps_to_keep = [keep] if isinstance(keep, str) else keep
    for step in steps_to_keep:
        job.graph.keep(step)

    input_name = path.name if path else "array"
    job = job.for_recording(input_name)
    place = _checked_place(job, out, input_name)
    if path:
        result = _run_on_file(job, path, place)
    else:
        result = _run_on_value(job, source, sample_rate, place)
    for message in result.warnings:
        _warn(message)
    return result


def _check_above_zero(**arguments: float | None) -> None:
    for name, value in arguments.items():
        if value is not None and not value > 0:  # which refuses NaN too
            raise RecipeError(f"{name} must be above 0, not {value}")


def _checked_place(job: Job, out: str | Path | None, input_name: str) -> Place | None:
    """Return where the files go, or None without `out`. Refuse choices that cannot be met."""
    if out is None:
        if job.writing != Writing():
            choices = "format, bit_depth, bitrate, tags, tracks, report and repairs"
            raise RecipeError(f"{choices} are for files; give out")
        return None
    place = Place.of(Path(out), input_name, job.registry)
    check_writable(job.graph, job.registry, place, job.writing)
    return place


def _run_on_file(job: Job, path: Path, place: Place | None) -> Result:
    """Run a job on a file. Without a place, the outputs stay in memory."""
    if place:
        return deliver_file(job, path, place)
    with job.open(path) as source:
        return job.to_memory(source, flat=True, path=path)


def _run_on_value(job: Job, value: Any, sample_rate: float | None, place: Place | None) -> Result:
    """Run a job on an array, `Audio` or `Partials`. Without a place, the outputs stay in memory."""
    source = memory_source(value, sample_rate, job.graph.input, job.graph.name)
    source = job.setup.oriented(source)
    flat = np.ndim(value) < 2
    if place:
        return deliver_array(job, source, place, flat=flat)
    return job.to_memory(source, flat=flat)


def _warn(message: str) -> None:
    # Three levels up from here is the caller of `run`.
    warnings.warn(message, SinemodWarning, stacklevel=3)
