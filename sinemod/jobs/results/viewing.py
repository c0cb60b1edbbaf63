"""Makes the view that a report gets: of a run that has just ended, or of one that only its files are left of."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError, RecipeError
from sinemod.host.plugins.formats import Writer
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.graph import INPUT, Graph
from sinemod.host.running.runner import Runner
from sinemod.io.checksum import check_unchanged
from sinemod.io.formats import CONTAINERS, LOSSY
from sinemod.io.names import readable
from sinemod.io.source import Source, backwards
from sinemod.jobs.results import record
from sinemod.jobs.results.outputs import Place, Target
from sinemod.jobs.sources import open_source
from sinemod.model.audio import Audio
from sinemod.model.findings import Finding, sentences, text_by_step
from sinemod.model.result import Result
from sinemod.model.view import RunView

# At which a record says where moved sound lies; between them, wow strays by under a millisecond.
_POINTS_PER_S = 10
Read = Callable[[str, int, int], Audio]


def sounds_of(graph: Graph) -> dict[str, str]:
    """Return the steps of the input and of the outputs that can be played."""
    steps = {INPUT: INPUT} | {name: output.step for name, output in graph.outputs.items()}
    return {
        name: step
        for name, step in steps.items()
        if graph.type_of(step) is Audio and not graph.is_whole(step)
    }


def bare_view(
    source: Source, recipe: str, lengths: dict[str, int], read: Read, findings: Sequence[Finding]
) -> RunView:
    """Make a view of no more than a run's sounds and findings."""
    name = readable(Path(source.name).name)
    tags = source.metadata.for_listening().tags
    view = RunView(
        name, recipe, source.rate, lengths, read, {}, text_by_step(findings), warnings=(), tags=tags
    )
    return replace(
        view,
        diagnosis=tuple(finding.as_json() for finding in findings),
        sentences=tuple(sentences(findings)),
    )


def view_of(runner: Runner, result: Result) -> RunView:
    sounds = {name: (runner, step) for name, step in sounds_of(runner.graph).items()}
    return replace(
        view_of_sounds(sounds, runner, result.finding_list),
        warnings=result.warnings,
        repairs=result.repairs,
    )


def view_of_sounds(
    sounds: Mapping[str, tuple[Runner, str]], runner: Runner, findings: Sequence[Finding]
) -> RunView:
    """Make a view of sounds that are each a step of some run on one source. All else comes from `runner`."""
    extents = {name: maker.extent(step) for name, (maker, step) in sounds.items()}

    def read(name: str, start: int, stop: int) -> Audio:
        (maker, step) = sounds[name]
        (first, _) = extents[name]
        return replace(maker.read(step, first + start, first + stop), start=start)

    def position(name: str, time_s: Array) -> Array:
        maker, step = sounds[name]
        return maker.position(step, time_s) - extents[name][0]

    lengths = {name: stop - start for name, (start, stop) in extents.items()}
    view = bare_view(runner.source, runner.graph.name, lengths, read, findings)
    stretch_s = runner.stretch_s if runner.stretch else None
    return replace(
        view,
        values=runner.wholes(),
        stretch_s=stretch_s,
        position=position,
        settings=runner.graph.settings,
    )


def without_folders(view: RunView, files: Sequence[Path]) -> RunView:
    """Put these files' bare names in the place of their paths, in all that a view says."""
    paths = {
        str(form): file.name
        for file in files
        for form in (file, file.absolute())
        if str(form) != file.name
    }

    def bare(text: str) -> str:
        for path in sorted(paths, key=len, reverse=True):
            text = text.replace(path, paths[path])
        return text

    def setting(text: str) -> str:
        return (
            Path(text).name
            if Path(text).name in {file.name for file in files} or Path(text).anchor
            else bare(text)
        )

    return replace(
        view,
        settings={name: setting(text) for name, text in view.settings.items()},
        warnings=tuple(map(bare, view.warnings)),
        findings={step: bare(text) for step, text in view.findings.items()},
        sentences=tuple(map(bare, view.sentences)),
        diagnosis=tuple(finding | {"text": bare(finding["text"])} for finding in view.diagnosis),
    )


def positions(targets: Sequence[Target], runner: Runner) -> dict[str, str]:
    """Tell the record by how many samples each moved file's sound has moved on, from one point to the next."""
    time_s = _points_s(*runner.stretch_s)
    moves: dict[str, str] = {}
    for target in targets:
        if not isinstance(target.how, Writer):
            moved = runner.position(target.step, time_s)
            moved[0] = runner.extent(target.step)[0]  # where the file begins
            steps = np.diff(np.rint(moved - time_s * runner.source.rate)).astype(int)
            moves |= {target.path.name: " ".join(map(str, steps.tolist()))} if steps.any() else {}
    return moves


def _points_s(start_s: float, end_s: float) -> Array:
    return start_s + np.arange(int((end_s - start_s) * _POINTS_PER_S) + 2) / _POINTS_PER_S


@contextmanager
def reopened(path: Path, moved: Path | None, registry: Registry) -> Iterator[RunView]:
    """Open a run from its record. No step is run, and no file is read but those whose checksums the record holds."""
    earlier = record.read_record(path)
    original = moved or Path(earlier["input"]["path"])
    warnings = list(map(str, earlier.get("warnings", ())))
    if not moved and not original.exists():
        raise InputError(f"{original}: the recording has moved; give its path after the record's")
    check_unchanged(original, earlier["input"]["sha256"])
    sounds = {INPUT: original}
    tables = []
    tracks = record.tracks_of(
        earlier, Place(path.parent, Path(earlier["input"]["path"]).name).tracks
    )
    if tracks:
        warnings.append("the tracks are not shown; the page that --report writes has their sound")
    for name, digest in earlier["outputs"].items():
        if path.parent / name in tracks:
            continue
        file = path.parent / name
        extension = name.rpartition(".")[2].lower()
        if file.parent != path.parent or file.name != name:
            raise RecipeError(f"{path}: the record names '{name}', which is not beside it")
        if extension in (*CONTAINERS, *LOSSY) or (
            extension == "csv" and not name.endswith(".repairs.csv")
        ):
            try:
                check_unchanged(file, digest)
            except InputError as error:
                warnings.append(f"{error}; it is not shown")
                continue
            if extension == "csv":
                tables.append(file)
            else:
                label = file.stem.removeprefix(f"{Path(earlier['input']['path']).stem}.")
                sounds[name if label in sounds else label] = file
    if "repairs" not in earlier:
        warnings.append("this record is older than the list of repairs, so none are shown")
    with ExitStack() as stack:
        sources: dict[str, Source] = {
            name: stack.enter_context(
                open_source(
                    file, registry, Audio, None, earlier.get("stream") if name == INPUT else None
                )
            )
            for name, file in sounds.items()
        }
        if earlier["recipe"].get("reverse"):
            sources[INPUT] = backwards(sources[INPUT])
        for name in [
            name for name, source in sources.items() if source.rate != sources[INPUT].rate
        ]:
            warnings.append(
                f"{sounds[name]} is not shown, since it has another sample rate than the input"
            )
            del sources[name]
        moves = {
            name: earlier.get("positions", {}).get(file.name)
            for name, file in sounds.items()
            if name != INPUT
        }
        yield replace(
            _view_of_files(earlier, sources, moves, path),
            warnings=tuple(warnings),
            tables=tuple(tables),
        )


def _view_of_files(
    earlier: record.Record, sources: Mapping[str, Source], moves: dict[str, Any], path: Path
) -> RunView:
    source = sources[INPUT]
    stretch = record.stretch_of(earlier)
    rate = source.rate
    duration_s = source.length / source.rate
    start_s, end_s = (
        (stretch.start_s, min(stretch.stop_s, duration_s)) if stretch else (0.0, duration_s)
    )
    first = round(start_s * rate)
    time_s = _points_s(start_s, end_s)
    lengths = {name: sound.length for name, sound in sources.items()} | {
        INPUT: round(end_s * rate) - first
    }
    places = {}
    for name, length in lengths.items():
        # An older record does not say how sound was moved, and it is taken as evenly stretched.
        places[name] = (
            (time_s - start_s)
            * rate
            * (length / max(lengths[INPUT], 1) if not moves.get(name) else 1)
        )
        if moves.get(name):
            try:
                places[name] += np.r_[0, np.cumsum(np.array(moves[name].split(), int))]
            except (ValueError, AttributeError, OverflowError):
                raise RecipeError(f"{path}: the record is damaged") from None

    def read(name: str, start: int, stop: int) -> Audio:
        offset = first if name == INPUT else 0
        return replace(sources[name].read(offset + start, offset + stop), start=start)

    def position(name: str, at_s: Array) -> Array:
        return (
            np.interp(at_s, time_s, places[name])
            + (at_s - np.clip(at_s, time_s[0], time_s[-1])) * rate
        )

    return replace(
        bare_view(source, earlier["recipe_name"], lengths, read, record.findings_of(earlier)),
        name=Path(earlier["input"]["path"]).name,
        stretch_s=(start_s, end_s) if stretch else None,
        position=position,
        repairs=record.unpacked(earlier.get("repairs", ())),
        settings={name: str(value) for name, value in earlier.get("settings", {}).items()},
        sha256=earlier["input"]["sha256"],
    )
