"""The page about a run: one file that holds part of the sound, or a site that has all of it."""

import base64
import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from sinemod import NoiseProfile, Repair, RunView
from sinemod.dsp import Array
from sinemod_report import clips, lanes, overview
from sinemod_report.clock import CLIP_S, Clock
from sinemod_report.images import LOW_HZ, RANGE_DB, WINDOW_S, top_hz
from sinemod_report.noise_chart import noise_chart

_WEB = Path(__file__).with_name("web")
_SCRIPTS = (
    "common",
    "clips",
    "voices",
    "player",
    "fft",
    "tiles",
    "drawing",
    "lanes",
    "gestures",
    "timeline",
    "repairs",
)
_OPEN_SCRIPTS = (
    "open/server",
    "open/fields",
    "open/session",
    "open/controls",
    "open/boxes",
    "open/marking",
    "open/tracks",
    "open/export",
)
_START_SCRIPTS = ("common", "open/server", "open/start")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_WEB),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_MOST_TRACKED = 9  # clips whose partials one file holds: those of its excerpts
_MOST_ROWS = 25_000  # of repairs in one file: 1.2 MB
# A column's peak is sent as one byte: how many steps it lies below the highest level.
_PEAK_STEPS_PER_DB = 2
_HIGHEST_PEAK_DB = 12
_LEAST_PEAK = 1e-10  # keeps the level of silence finite
# The top of the colour scale is a multiple of this step, and so high that faint noise stays dark.
_TOP_STEP_DB = 5
_LOWEST_TOP_DB = -60
_CLIP_PATH = re.compile(r"clip/(?P<sound>[0-9])/(?P<index>[0-9]{1,9})")
_PARTIALS_PATH = re.compile(r"partials/(?P<index>[0-9]{1,9})")


def start_page() -> str:
    """Return the HTML of the first page of `sinemod open`."""
    return _filled("open/start.html", _START_SCRIPTS, live=True, served=True)


def render(run: RunView) -> str:
    """Return the report as one HTML file, which holds its parts under the site's paths."""
    clock = Clock(run)
    values = lanes.values_of(run)
    parts: dict[str, Any] = {}
    with ThreadPoolExecutor(1) as pool:
        overviews = pool.submit(_overviews, clock)
        codec, embedded = clips.embedded(clock)
        for index, of_each_sound in embedded.items():
            for sound, clip in enumerate(of_each_sound):
                parts[f"clip/{sound}/{index}"] = clip
        tracked = list(embedded)[:_MOST_TRACKED]
        for index, tracks in lanes.partials(values, clock, tracked).items():
            parts[f"partials/{index}"] = tracks
    data = _data(clock, values, codec, sorted(embedded)) | overviews.result()
    return _page(clock, values, data, codec, parts)


def site(run: RunView) -> Callable[[str], tuple[str, bytes] | None]:
    """Return a function that gives the content type and the body at each of the site's paths.

    It gives None for a path that is not there. No sound is read until it is asked for.
    """
    clock = Clock(run)
    values = lanes.values_of(run)

    @cache
    def data() -> dict[str, Any]:
        return _data(clock, values, clips.EXACT, None) | _overviews(clock)

    @cache
    def page() -> bytes:
        return _page(clock, values, data(), clips.EXACT, {}).encode("utf-8", "replace")

    def serve(path: str) -> tuple[str, bytes] | None:
        if not path:
            return "text/html; charset=utf-8", page()
        part = data() if path == "run" else _part(clock, values, path)
        if part is None:
            return None
        return "application/json", _json(part).encode()

    return serve


def _part(clock: Clock, values: list[Any], path: str) -> object:
    """Make the lanes, the clip or the partials at a path of the site, or else return None."""
    if path == "lanes":
        return _lanes(clock, values)
    if match := _CLIP_PATH.fullmatch(path):
        sound = int(match["sound"])
        index = int(match["index"])
        if sound < len(clock.names) and index < clock.clips:
            return clips.clip(clock, clock.names[sound], index, clips.EXACT)
    if match := _PARTIALS_PATH.fullmatch(path):
        index = int(match["index"])
        if clock.names and index < clock.clips:
            return lanes.partials(values, clock, [index])[index]
    return None


def _data(
    clock: Clock, values: list[Any], codec: clips.Codec, embedded: list[int] | None
) -> dict[str, Any]:
    """Gather what the script needs to know of the run.

    `embedded` lists the clips in the page, or is None if the page can fetch any.
    """
    run = clock.run
    repairs = run.repairs if embedded is None else _most_important(run.repairs)
    return _lanes(clock, values) | {
        "stem": Path(run.name).stem,
        "recording": f"{run.name} (sha256 {run.sha256[:12]})" if run.sha256 else "",
        "live": run.live,
        "start": clock.start_s,
        "end": clock.end_s,
        "clipSeconds": CLIP_S,
        "clips": clock.clips,
        "embeddedClips": embedded,
        "rate": codec.rate(run.rate),
        "probe": clips.probe(clock, codec),
        "findings": run.sentences or list(run.findings.values()),
        "warnings": run.warnings,
        "fixedKinds": [finding["kind"] for finding in run.diagnosis if finding.get("moves")],
        "repairs": [_row(repair) for repair in repairs],
    }


def _lanes(clock: Clock, values: list[Any]) -> dict[str, Any]:
    return {"curves": lanes.curves(values, clock), "notes": lanes.notes(values, clock)}


def _page(
    clock: Clock, values: list[Any], data: dict[str, Any], codec: clips.Codec, parts: dict[str, Any]
) -> str:
    """Return the HTML of a run's page, with `data` and the `parts` in it as JSON, by path."""
    run = clock.run
    open_scripts = _OPEN_SCRIPTS if run.live else ()
    parts = parts | {"run": data}
    noises = [value for value in values if isinstance(value, NoiseProfile) and value.density.any()]
    return _filled(
        "page.html",
        (*_SCRIPTS, *open_scripts, "main"),
        live=run.live,
        served=data["embeddedClips"] is None,
        run=run,
        data=data,
        parts={path: _json(part) for path, part in parts.items()},
        codec=codec.name,
        unlisted=len(run.repairs) - len(data["repairs"]),
        noise=noise_chart(noises[-1]) if noises else None,
    )


def _filled(template: str, scripts: Sequence[str], *, live: bool, **values: Any) -> str:
    """Fill a template, and put the style and the scripts in it.

    The scripts are joined into one, whose hash is all that the page's security policy lets run.
    """
    sources = [(_WEB / f"{name}.js").read_text("utf-8") for name in scripts]
    script = "\n".join(['"use strict";', *sources])
    script_hash = _base64(hashlib.sha256(script.encode()).digest())
    sheets = ("page.css", "open/open.css") if live else ("page.css",)
    style = "".join((_WEB / name).read_text("utf-8") for name in sheets)
    page = _TEMPLATES.get_template(template)
    return page.render(style=style, script=script, script_hash=script_hash, **values)


def _overviews(clock: Clock) -> dict[str, Any]:
    """Draw each sound's overview, and give the scale that all of them share."""
    names = clock.names if clock.clips else []
    with ThreadPoolExecutor() as pool:
        views = list(pool.map(partial(overview.overview, clock), names))
    tops_db = [_TOP_STEP_DB * math.ceil(view.level_db.max() / _TOP_STEP_DB) for view in views]
    top_db = max([_LOWEST_TOP_DB, *tops_db])
    sounds = [
        {
            "name": name,
            "image": "data:image/jpeg;base64," + _base64(overview.as_jpeg(view.level_db, top_db)),
            "peaks": _base64(_peak_steps(view.peak).tobytes()),
            "matchDb": round(overview.matching_db(view, views[0]), 2),
        }
        for name, view in zip(names, views, strict=True)
    ]
    scale = {
        "topDb": top_db,
        "rangeDb": RANGE_DB,
        "lowHz": LOW_HZ,
        "topHz": top_hz(clock.run.rate),
        "rows": overview.ROWS,
        "windowSeconds": WINDOW_S,
        "stepsPerDb": _PEAK_STEPS_PER_DB,
        "peakDb": _HIGHEST_PEAK_DB,
    }
    return {"sounds": sounds, "scale": scale, "colours": _base64(overview.COLOURS.tobytes())}


def _peak_steps(peak: Array) -> Array:
    """Convert peak amplitudes to bytes: how many steps each lies below the highest level."""
    below_db = _HIGHEST_PEAK_DB - 20 * np.log10(peak + _LEAST_PEAK)
    return (below_db * _PEAK_STEPS_PER_DB).clip(0, 255).astype(np.uint8)


def _most_important(repairs: tuple[Repair, ...]) -> list[Repair]:
    """Choose the repairs that one file lists: the user's, and then the largest of each kind.

    They stay in their order. Leaving some out is safe, since a row that an edited list lacks is
    decided as before.
    """
    rank_in_kind = [0] * len(repairs)
    counts: Counter[tuple[str, bool]] = Counter()
    for index in np.argsort([-repair.size_db for repair in repairs]).tolist():
        kind = (repairs[index].kind, repairs[index].done)
        rank_in_kind[index] = counts[kind]
        counts[kind] += 1

    def priority(index: int) -> tuple[bool, int]:
        return not repairs[index].edited, rank_in_kind[index]

    chosen = sorted(range(len(repairs)), key=priority)[:_MOST_ROWS]
    return [repairs[index] for index in sorted(chosen)]


def _row(repair: Repair) -> list[Any]:
    """Pack a repair as the array that the script reads, which is smaller than an object."""
    size_db = round(repair.size_db, 1) if math.isfinite(repair.size_db) else None
    return [
        round(repair.start_s, 5),
        round(repair.end_s, 5),
        repair.channel,
        repair.kind,
        size_db,
        int(repair.done),
        repair.frequency_hz or 0,
        int(repair.edited),
    ]


def _json(value: Any) -> str:
    """Write JSON in which nothing can end the element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
