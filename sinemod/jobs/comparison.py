"""Runs one recipe with several settings, and makes one page of the versions."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from sinemod.errors import RecipeError, unknown
from sinemod.host.recipes.graph import INPUT, Graph
from sinemod.io.checksum import checksum
from sinemod.io.source import check_readable
from sinemod.jobs.job import Job
from sinemod.jobs.results.clearing import Cleared, Clearing, Work, write_alone
from sinemod.jobs.results.drafts import writing_in
from sinemod.jobs.results.viewing import view_of_sounds, without_folders
from sinemod.jobs.run import Run
from sinemod.model.audio import Audio
from sinemod.model.findings import Finding
from sinemod.model.view import RunView

MOST_VERSIONS = 8  # with the input, one for each digit key


def write_comparison(
    versions: Mapping[str, Job], path: Path, page: Path, output: str | None
) -> Cleared:
    """Run each version on a recording, and write the page on which they are compared.

    Args:
        versions: The job of each version, by the name that the page gives it.
        path: The recording.
        page: The HTML file to write.
        output: The recipe's output to compare; by default the first that is sound.

    Returns:
        What was cleared out of the page's way. Its warnings begin with those of the runs.
    """
    jobs = {name: job.for_recording(path.name) for name, job in versions.items()}
    first_job = next(iter(jobs.values()))
    if any(job.setup.reverse != first_job.setup.reverse for job in jobs.values()):
        reason = "the versions play together, so they must all run in one direction"
        raise RecipeError(f"--set reverse: {reason}", setting="reverse")
    force = first_job.force
    steps = {name: _compared_step(job.graph, output) for name, job in jobs.items()}
    check_readable(path)
    digest = checksum(path)
    work = Work(digest, "comparison")
    inputs = [path]
    for job in jobs.values():
        inputs += job.files
    Clearing(page.parent, work, [], inputs, force=force).check([page])

    with writing_in(page.parent), ExitStack() as stack:
        source = stack.enter_context(first_job.open(path, page.parent))
        runs = {
            name: stack.enter_context(job.running(source, page.parent, digest))
            for name, job in jobs.items()
        }
        view = _view_of_versions(runs, steps)
        warnings = view.warnings
        settings = _merged_settings(view, [job.graph for job in jobs.values()], inputs)
        view = replace(without_folders(view, inputs), settings=settings)
        content = first_job.registry.report(view).encode("utf-8", "replace")
    cleared = write_alone(page, lambda draft: draft.write_bytes(content), work, inputs, force=force)
    return cleared._replace(warnings=(*warnings, *cleared.warnings))


def _compared_step(graph: Graph, output: str | None) -> str:
    """Name the step that makes an output's sound, or by default the first sound."""
    sound_steps = {}
    for name, candidate in graph.outputs.items():
        if graph.type_of(candidate.step) is Audio:
            sound_steps[name] = candidate.step
    if not sound_steps or graph.input is not Audio:
        problem = "does not turn a recording into sound that could be compared"
        raise RecipeError(f"recipe '{graph.name}' {problem}")
    if output is None:
        return next(iter(sound_steps.values()))
    if output not in sound_steps:
        raise RecipeError(unknown("output", output, sound_steps))
    return sound_steps[output]


def _view_of_versions(runs: Mapping[str, Run], steps: Mapping[str, str]) -> RunView:
    """Make a view of the input and each version's step, with all findings and warnings."""
    results = {name: run.result({}) for name, run in runs.items()}
    warnings: list[str] = []
    for result in results.values():
        warnings += result.warnings
    findings = _merged_findings({name: result.finding_list for name, result in results.items()})

    first_runner = next(iter(runs.values())).runner
    sounds = {INPUT: (first_runner, INPUT)}
    for name, run in runs.items():
        sounds[name] = (run.runner, steps[name])
    view = view_of_sounds(sounds, first_runner, findings)
    # The view's values would be those of the first version alone.
    return replace(view, values={}, warnings=tuple(dict.fromkeys(warnings)))


def _merged_findings(by_version: Mapping[str, Sequence[Finding]]) -> list[Finding]:
    """Join the versions' findings. One that not all of them have gets its version's name."""
    texts = [{finding.text for finding in findings} for findings in by_version.values()]
    common_texts = set.intersection(*texts)
    merged = []
    for version, findings in by_version.items():
        for finding in findings:
            if finding.text in common_texts:
                merged.append(finding)
            else:
                merged.append(replace(finding, text=f"{version}: {finding.text}", missing=""))
    return merged


def _merged_settings(
    view: RunView, graphs: Sequence[Graph], inputs: Sequence[Path]
) -> dict[str, str]:
    """Give each setting its distinct values, as `a | b`, with files named without their folders."""
    versions = []
    for graph in graphs:
        version_view = without_folders(replace(view, settings=graph.settings), inputs)
        versions.append(version_view.settings)
    merged = {}
    for name in graphs[0].settings:
        distinct_values = dict.fromkeys(settings[name] for settings in versions)
        merged[name] = " | ".join(distinct_values)
    return merged
