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
from sinemod.model.audio import Audio
from sinemod.model.findings import Finding

MOST_VERSIONS = 8  # with the input, one for each digit key


def write_comparison(
    versions: Mapping[str, Job], path: Path, page: Path, output: str | None
) -> Cleared:
    """Write the page, on which the versions have these names, and say what was cleared away, with all warnings."""
    jobs = {name: job.for_recording(path.name) for name, job in versions.items()}
    first = next(iter(jobs.values()))
    steps = {name: _sound_of(job.graph, output) for name, job in jobs.items()}
    check_readable(path)
    digest = checksum(path)
    work = Work(digest, "comparison")
    inputs = [path, *(file for job in jobs.values() for file in job.files)]
    Clearing(page.parent, work, [], inputs, force=first.force).check([page])
    with writing_in(page.parent), ExitStack() as stack:
        source = stack.enter_context(first.open(path, page.parent))
        runs = {
            name: stack.enter_context(job.running(source, page.parent, digest))
            for name, job in jobs.items()
        }
        results = {name: run.result({}) for name, run in runs.items()}
        one = next(iter(runs.values())).runner
        sounds = {INPUT: (one, INPUT)} | {name: (runs[name].runner, steps[name]) for name in jobs}
        warnings = tuple(dict.fromkeys(text for r in results.values() for text in r.warnings))
        findings = _merged({name: result.finding_list for name, result in results.items()})
        view = view_of_sounds(sounds, one, findings)
        given = [
            without_folders(replace(view, settings=job.graph.settings), inputs).settings
            for job in jobs.values()
        ]
        settings = {
            key: " | ".join(dict.fromkeys(values[key] for values in given))
            for key in first.graph.settings
        }
        view = without_folders(replace(view, values={}, warnings=warnings), inputs)
        content = first.registry.report(replace(view, settings=settings)).encode("utf-8", "replace")
    cleared = write_alone(
        page, lambda draft: draft.write_bytes(content), work, inputs, force=first.force
    )
    return cleared._replace(warnings=(*warnings, *cleared.warnings))


def _sound_of(graph: Graph, output: str | None) -> str:
    sounds = {
        name: out.step for name, out in graph.outputs.items() if graph.type_of(out.step) is Audio
    }
    if not sounds or graph.input is not Audio:
        raise RecipeError(
            f"recipe '{graph.name}' does not turn a recording into sound that could be compared"
        )
    if output is not None and output not in sounds:
        raise RecipeError(unknown("output", output, sounds))
    return sounds[output or next(iter(sounds))]


def _merged(by_version: Mapping[str, Sequence[Finding]]) -> list[Finding]:
    """Join the versions' findings, with its version's name before each that not all of them have."""
    texts = [{finding.text for finding in findings} for findings in by_version.values()]
    common = set.intersection(*texts)
    merged = []
    for version, findings in by_version.items():
        for finding in findings:
            if finding.text not in common:
                finding = replace(finding, text=f"{version}: {finding.text}", missing="")
            merged.append(finding)
    return merged
