"""The page about a run: one file that holds part of the sound, or a site that has all of it."""

import base64
import hashlib
import json
import math
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from sinemod import NoiseProfile, Repair, RunView
from sinemod_report import clips, lanes, overview
from sinemod_report.clock import CLIP_S, Clock
from sinemod_report.images import LOW_HZ, RANGE_DB, WINDOW_S, top_hz
from sinemod_report.noise_chart import noise_chart

_WEB = Path(__file__).with_name("web")
_SCRIPTS = ("common", "clips", "voices", "player", "tiles", "lanes", "timeline", "repairs")
_OPEN_SCRIPTS = [
    f"open/{name}"
    for name in ("server", "session", "controls", "boxes", "marking", "tracks", "export")
]
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_WEB),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_MOST_TRACKED = 9  # clips whose partials one file holds: those of its excerpts
_MOST_ROWS = 25_000  # of repairs in one file: 1.2 MB
_PEAK_STEPS_PER_DB = 2
_HIGHEST_PEAK_DB = 12


def start_page() -> str:
    return _filled(
        "open/start.html", ("common", "open/server", "open/start"), live=True, served=True
    )


def render(run: RunView) -> str:
    clock = Clock(run)
    values = lanes.values_of(run)
    with ThreadPoolExecutor(1) as pool:
        sounds = pool.submit(_sounds, clock)
        codec, held = clips.held(clock) if clock.clips else (clips.FLAC, {})
        parts: dict[str, Any] = {
            f"clip/{s}/{i}": clip for i, own in held.items() for s, clip in enumerate(own)
        }
        parts |= {
            f"partials/{i}": own
            for i, own in lanes.partials(values, clock, list(held)[:_MOST_TRACKED]).items()
        }
    return _page(
        clock, values, _data(clock, values, codec, sorted(held)) | sounds.result(), codec, parts
    )


def site(run: RunView) -> Callable[[str], tuple[str, bytes] | None]:
    """Return a function that serves the site's parts by path. Nothing is read until it is asked for."""
    clock = Clock(run)
    values = lanes.values_of(run)
    data = cache(lambda: _data(clock, values, clips.EXACT, None) | _sounds(clock))
    page = cache(lambda: _page(clock, values, data(), clips.EXACT, {}).encode("utf-8", "replace"))

    def content(path: str) -> object:
        if path in ("run", "lanes"):
            return data() if path == "run" else _lanes(clock, values)
        match = re.fullmatch(r"(?:clip/([0-9])|partials)/([0-9]{1,9})", path)
        if (
            not match
            or int(match[1] or 0) >= len(clock.names)
            or (index := int(match[2])) >= clock.clips
        ):
            return None
        if match[1]:
            return clips.clip(clock, clock.names[int(match[1])], index, clips.EXACT)
        return lanes.partials(values, clock, [index])[index]

    def part(path: str) -> tuple[str, bytes] | None:
        if not path:
            return "text/html; charset=utf-8", page()
        return (
            None
            if (found := content(path)) is None
            else ("application/json", _json(found).encode())
        )

    return part


def _data(
    clock: Clock, values: list[Any], codec: clips.Codec, held: list[int] | None
) -> dict[str, Any]:
    """Gather what the script needs. `held` are the clips in the page, or None if it can fetch any."""
    run = clock.run
    return _lanes(clock, values) | {
        "stem": Path(run.name).stem,
        "recording": f"{run.name} (sha256 {run.sha256[:12]})" if run.sha256 else "",
        "live": run.live,
        "start": clock.stretch_s[0],
        "end": clock.stretch_s[1],
        "clipSeconds": CLIP_S,
        "clips": clock.clips,
        "held": held,
        "rate": codec.rate(run.rate),
        "probe": clips.probe(clock, codec),
        "findings": run.sentences or list(run.findings.values()),
        "warnings": run.warnings,
        "fixedKinds": [own["kind"] for own in run.diagnosis if own.get("moves")],
        "repairs": list(map(_row, run.repairs if held is None else _most_important(run.repairs))),
    }


def _lanes(clock: Clock, values: list[Any]) -> dict[str, Any]:
    return {"curves": lanes.curves(values, clock), "notes": lanes.notes(values, clock)}


def _page(
    clock: Clock, values: list[Any], data: dict[str, Any], codec: clips.Codec, parts: dict[str, Any]
) -> str:
    run = clock.run
    noise = next(
        (v for v in reversed(values) if isinstance(v, NoiseProfile) and v.density.any()), None
    )
    return _filled(
        "page.html",
        (*_SCRIPTS, *(_OPEN_SCRIPTS if run.live else ()), "main"),
        live=run.live,
        served=data["held"] is None,
        run=run,
        data=data,
        parts={key: _json(value) for key, value in (parts | {"run": data}).items()},
        codec=codec.name,
        unlisted=len(run.repairs) - len(data["repairs"]),
        noise=noise and noise_chart(noise),
    )


def _filled(template: str, scripts: Sequence[str], *, live: bool, **values: Any) -> str:
    """Make a page with its style and its one script in it, which is all that its security policy lets run."""
    script = "\n".join(
        ['"use strict";', *((_WEB / f"{name}.js").read_text("utf-8") for name in scripts)]
    )
    sheets = ("page.css", "open/open.css") if live else ("page.css",)
    style = "".join((_WEB / name).read_text("utf-8") for name in sheets)
    script_hash = _base64(hashlib.sha256(script.encode()).digest())
    return _TEMPLATES.get_template(template).render(
        style=style, script=script, script_hash=script_hash, **values
    )


def _sounds(clock: Clock) -> dict[str, Any]:
    """Draw each sound's overview. The spectrograms share one scale."""
    with ThreadPoolExecutor() as pool:
        views = list(
            pool.map(partial(overview.overview, clock), clock.names if clock.clips else ())
        )
    top_db = max([-60, *(5 * math.ceil(view.level_db.max() / 5) for view in views)])
    sounds = [
        {
            "name": name,
            "image": "data:image/jpeg;base64," + _base64(overview.as_jpeg(view.level_db, top_db)),
            "peaks": _base64(_peak_steps(view.peak).tobytes()),
            "matchDb": round(overview.matching_db(view, views[0]), 2),
        }
        for name, view in zip(clock.names, views, strict=False)
    ]
    scale = {"topDb": top_db, "rangeDb": RANGE_DB, "lowHz": LOW_HZ, "topHz": top_hz(clock.run.rate)}
    scale |= {"rows": overview.ROWS, "windowSeconds": WINDOW_S}
    scale |= {"stepsPerDb": _PEAK_STEPS_PER_DB, "peakDb": _HIGHEST_PEAK_DB}
    return {"sounds": sounds, "scale": scale, "colours": _base64(overview.COLOURS.tobytes())}


def _peak_steps(peak: np.ndarray) -> np.ndarray:
    below_db = _HIGHEST_PEAK_DB - 20 * np.log10(peak + 1e-10)
    return (below_db * _PEAK_STEPS_PER_DB).clip(0, 255).astype(np.uint8)


def _most_important(rows: tuple[Repair, ...]) -> list[Repair]:
    """Choose the user's rows, and the largest of each kind. A row that an edited list lacks is decided as before."""
    ranked: dict[tuple[str, bool], list[int]] = {}
    for index in np.argsort([-row.size_db for row in rows]).tolist():
        ranked.setdefault((rows[index].kind, rows[index].done), []).append(index)
    order = sorted(
        (not rows[index].edited, rank, index)
        for own in ranked.values()
        for rank, index in enumerate(own)
    )
    return [rows[index] for index in sorted(index for _, _, index in order[:_MOST_ROWS])]


def _row(row: Repair) -> list[Any]:
    size_db = round(row.size_db, 1) if math.isfinite(row.size_db) else None
    start_s = round(row.start_s, 5)
    end_s = round(row.end_s, 5)
    return [
        start_s,
        end_s,
        row.channel,
        row.kind,
        size_db,
        int(row.done),
        row.frequency_hz or 0,
        int(row.edited),
    ]


def _json(value: Any) -> str:
    """Write JSON in which nothing can end the element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
