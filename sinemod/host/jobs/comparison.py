"""Runs one recipe with several settings, and makes one page of the versions."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from sinemod.errors import RecipeError, unknown
from sinemod.host.jobs.job import Job
from sinemod.host.recipes.edits import file_for
from sinemod.host.recipes.graph import INPUT, Graph
from sinemod.host.results.clearing import Cleared, Clearing, Work, write_alone
from sinemod.host.results.drafts import writing_in
from sinemod.host.results.viewing import view_of_sounds, without_folders
from sinemod.host.running.findings import Finding
from sinemod.io.checksum import checksum
from sinemod.io.source import check_readable
from sinemod.model.audio import Audio

MOST_VERSIONS = 8  # with the input, one for each digit key


def write_comparison(
    versions: Mapping[str, Job], path: Path, page: Path, output: str | None
) -> Cleared:
    """Write the page, on which the versions have these names, and say what was cleared away, with all warnings."""
    jobs = {
        name: job.with_edits(file_for(job.graph.edits_file, Path(path.name)))
        for name, job in versions.items()
    }
    first = next(iter(jobs.values()))
    steps = {name: _sound_of(job.graph, output) for name, job in jobs.items()}
    check_readable(path)
    digest = checksum(path)
    work = Work(digest, "comparison")
    inputs = [path, *(file for job in jobs.values() for file in job.files)]
    Clearing(page.parent, work, [], inputs, force=first.force).check([page])
    with writing_in(page.parent), ExitStack() as stack:
        source = stack.enter_context(first.open(path, page.parent))
        runners = {
            name: stack.enter_context(job.running(source, page.parent, digest))
            for name, job in jobs.items()
        }
        one = next(iter(runners.values()))
        sounds = {INPUT: (one, INPUT)} | {name: (runners[name], steps[name]) for name in jobs}
        accounts = {name: runner.account() for name, runner in runners.items()}
        warnings = (
            *source.warnings(),
            *one.doubts,
            *dict.fromkeys(text for a in accounts.values() for text in a.warnings),
        )
        view = view_of_sounds(
            sounds, one, _merged({name: account.findings for name, account in accounts.items()})
        )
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


def _merged(findings: dict[str, list[Finding]]) -> list[Finding]:
    """Keep once what all versions say, and put its version's name before the rest."""
    common = set.intersection(*({one["text"] for one in said} for said in findings.values()))
    return [
        one if one["text"] in common else one | {"text": f"{version}: {one['text']}"}
        for version, said in findings.items()
        for one in said
    ]
