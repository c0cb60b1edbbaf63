"""Makes the view that a report gets: of a run that has just ended, or of a run's files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import RecipeError
from sinemod.host.plugins.formats import Writer
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.graph import INPUT, Graph
from sinemod.host.running.runner import Runner
from sinemod.io.names import readable
from sinemod.io.source import Source, backwards
from sinemod.jobs.results.outputs import Target
from sinemod.jobs.results.record import Record, findings_of, read_record, repairs_of, stretch_of
from sinemod.jobs.results.recorded_files import recorded_files
from sinemod.jobs.sources import open_source
from sinemod.model.audio import Audio
from sinemod.model.findings import Finding, sentences, text_by_step
from sinemod.model.result import Result
from sinemod.model.view import RunView

# How often a record says where moved sound lies. Between these points, wow strays by under 1 ms.
_POINTS_PER_S = 10

Read = Callable[[str, int, int], Audio]
"""Reads a sound by its name, from one sample up to another."""


def sounds_of(graph: Graph) -> dict[str, str]:
    """Return the step of each sound that can be played: the input, and outputs by their names."""
    steps = {INPUT: INPUT} | {name: output.step for name, output in graph.outputs.items()}
    return {
        name: step
        for name, step in steps.items()
        if graph.type_of(step) is Audio and not graph.is_whole(step)
    }


def bare_view(
    source: Source, recipe: str, lengths: dict[str, int], read: Read, findings: Sequence[Finding]
) -> RunView:
    """Make a view of no more than a run's sounds and findings. `lengths` are in samples."""
    return RunView(
        name=readable(Path(source.name).name),
        recipe=recipe,
        rate=source.rate,
        lengths=lengths,
        read=read,
        values={},
        findings=text_by_step(findings),
        warnings=(),
        tags=source.metadata.for_listening().tags,
        diagnosis=tuple(finding.as_json() for finding in findings),
        sentences=tuple(sentences(findings)),
    )


def view_of(runner: Runner, result: Result) -> RunView:
    """Make the view of a run that has just ended, and whose runner is still open."""
    sounds = {name: (runner, step) for name, step in sounds_of(runner.graph).items()}
    view = view_of_sounds(sounds, runner, result.finding_list)
    return replace(view, warnings=result.warnings, repairs=result.repairs)


def view_of_sounds(
    sounds: Mapping[str, tuple[Runner, str]], runner: Runner, findings: Sequence[Finding]
) -> RunView:
    """Make a view of sounds that may come from several runs on one source.

    Each sound is given as a runner and one of its steps. All else in the view comes from `runner`.
    """
    starts = {}
    lengths = {}
    for name, (sound_runner, step) in sounds.items():
        start, stop = sound_runner.extent(step)
        starts[name] = start
        lengths[name] = stop - start

    def read(name: str, start: int, stop: int) -> Audio:
        sound_runner, step = sounds[name]
        audio = sound_runner.read(step, starts[name] + start, starts[name] + stop)
        return replace(audio, start=start)

    def position(name: str, time_s: Array) -> Array:
        sound_runner, step = sounds[name]
        return sound_runner.position(step, time_s) - starts[name]

    return replace(
        bare_view(runner.source, runner.graph.name, lengths, read, findings),
        values=runner.wholes(),
        stretch_s=runner.stretch_s if runner.stretch else None,
        position=position,
        settings=runner.graph.settings,
    )


def without_folders(view: RunView, files: Sequence[Path]) -> RunView:
    """Put these files' bare names in the place of their paths, in all that a view says."""
    file_names = {file.name for file in files}
    name_by_path = {}
    for file in files:
        for path in (str(file), str(file.absolute())):
            if path != file.name:
                name_by_path[path] = file.name
    # The longest go first, since a relative path is part of its absolute one.
    paths = sorted(name_by_path, key=len, reverse=True)

    def bare(text: str) -> str:
        for path in paths:
            text = text.replace(path, name_by_path[path])
        return text

    def bare_setting(text: str) -> str:
        as_path = Path(text)
        if as_path.name in file_names or as_path.anchor:
            return as_path.name
        return bare(text)

    return replace(
        view,
        settings={name: bare_setting(text) for name, text in view.settings.items()},
        warnings=tuple(map(bare, view.warnings)),
        findings={step: bare(text) for step, text in view.findings.items()},
        sentences=tuple(map(bare, view.sentences)),
        diagnosis=tuple(finding | {"text": bare(finding["text"])} for finding in view.diagnosis),
    )


def positions(targets: Sequence[Target], runner: Runner) -> dict[str, str]:
    """Describe, for the record, how the sound in each audio file was moved in time.

    A sound's shift is how many samples later it lies in the output than in the input. A file's text
    lists the changes of that shift from each point of `_points_s` to the next. A file whose shift
    never changes is left out.
    """
    points_s = _points_s(*runner.stretch_s)
    texts = {}
    for target in targets:
        if isinstance(target.how, Writer):
            continue
        output_positions = runner.position(target.step, points_s)
        file_start, _ = runner.extent(target.step)
        output_positions[0] = file_start
        shifts = np.rint(output_positions - points_s * runner.source.rate)
        changes = np.diff(shifts).astype(int)
        if changes.any():
            texts[target.path.name] = " ".join(map(str, changes.tolist()))
    return texts


def _shifts_of(text: str, record_path: Path, point_count: int) -> Array:
    """Read a text that `positions` made, and return the shift at each point, in samples."""
    try:
        changes = np.array(text.split(), int)
        shifts = np.concatenate([[0], np.cumsum(changes)])
        return np.broadcast_to(shifts, point_count)  # which refuses a wrong number of points
    except (ValueError, AttributeError, OverflowError):
        raise RecipeError(f"{record_path}: the record is damaged") from None


def _points_s(start_s: float, end_s: float) -> Array:
    """Return the times at which a record gives positions, up to the first beyond `end_s`."""
    count = int((end_s - start_s) * _POINTS_PER_S) + 2
    return start_s + np.arange(count) / _POINTS_PER_S


@contextmanager
def reopened(path: Path, moved: Path | None, registry: Registry) -> Iterator[RunView]:
    """Open the view of a run from its record. `moved` is where the input is now, if it has moved.

    No step is run, and no file is read unless it has the checksum that the record holds.
    """
    record = read_record(path)
    files = recorded_files(record, path, moved)
    warnings = [*map(str, record.get("warnings", ())), *files.warnings]
    if "repairs" not in record:
        warnings.append("this record is older than the list of repairs, so none are shown")

    with ExitStack() as stack:
        sources = {}
        for name, file in files.sounds.items():
            stream = record.get("stream") if name == INPUT else None
            sources[name] = stack.enter_context(open_source(file, registry, stream=stream))
        if record["recipe"].get("reverse"):
            sources[INPUT] = backwards(sources[INPUT])
        for name, file in files.sounds.items():
            if sources[name].rate != sources[INPUT].rate:
                reason = "it has another sample rate than the input"
                warnings.append(f"{file} is not shown, since {reason}")
                del sources[name]
        view = _view_of_files(record, path, sources, files.sounds)
        yield replace(view, warnings=tuple(warnings), tables=tuple(files.tables))


def _view_of_files(
    record: Record, record_path: Path, sources: Mapping[str, Source], files: Mapping[str, Path]
) -> RunView:
    """Make a recorded run's view. `sources` are its open sounds, and `files` are their paths."""
    rate = sources[INPUT].rate
    start_s = 0.0
    end_s = sources[INPUT].length / rate
    if stretch := stretch_of(record):
        start_s = stretch.start_s
        end_s = min(stretch.stop_s, end_s)
    # The outputs hold only the stretch, so the input is cut to match.
    input_start = round(start_s * rate)
    lengths = {name: source.length for name, source in sources.items()}
    lengths[INPUT] = round(end_s * rate) - input_start

    points_s = _points_s(start_s, end_s)
    unmoved = (points_s - start_s) * rate
    point_positions = {}
    for name, length in lengths.items():
        text = None if name == INPUT else record.get("positions", {}).get(files[name].name)
        if text:
            point_positions[name] = unmoved + _shifts_of(text, record_path, len(points_s))
        else:
            # An older record does not say how sound was moved, so it is taken as evenly stretched.
            point_positions[name] = unmoved * (length / max(lengths[INPUT], 1))

    def read(name: str, start: int, stop: int) -> Audio:
        offset = input_start if name == INPUT else 0
        return replace(sources[name].read(offset + start, offset + stop), start=start)

    def position(name: str, time_s: Array) -> Array:
        # Beyond the first and the last point, sound goes on at the input's speed.
        beyond_s = time_s - np.clip(time_s, points_s[0], points_s[-1])
        return np.interp(time_s, points_s, point_positions[name]) + beyond_s * rate

    return replace(
        bare_view(sources[INPUT], record["recipe_name"], lengths, read, findings_of(record)),
        name=Path(record["input"]["path"]).name,
        stretch_s=(start_s, end_s) if stretch else None,
        position=position,
        repairs=repairs_of(record),
        settings={name: str(value) for name, value in record.get("settings", {}).items()},
        sha256=record["input"]["sha256"],
    )
