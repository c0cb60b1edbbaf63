"""The saved noise profile: JSON, with a version."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sinemod import InputError, NoiseProfile, read_text
from sinemod.dsp import Array

FORMAT = "sinemod noise profile"
VERSION = 1


def write_profile(pieces: Sequence[NoiseProfile], path: Path) -> None:
    (profile,) = pieces
    sections = zip(profile.start_s.tolist(), profile.density.tolist(), strict=True)
    content = {
        "format": FORMAT,
        "version": VERSION,
        "frequency_hz": profile.frequency_hz.tolist(),
        "sections": [{"start_s": start_s, "density": density} for start_s, density in sections],
    }
    if profile.uncertainty_db is not None:
        content["uncertainty_db"] = profile.uncertainty_db.round(2).tolist()
    if profile.suspected is not None:
        content["suspected"] = profile.suspected.tolist()
    path.write_text(json.dumps(content) + "\n", encoding="utf-8")


def is_profile(path: Path) -> bool:
    """Tell whether the file is JSON rather than audio."""
    with path.open("rb") as file:
        return file.read(64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")


def read_profile(path: Path) -> NoiseProfile:
    try:
        content = json.loads(read_text(path))
        if content.get("format") != FORMAT:
            raise InputError(f"{path}: not a noise profile")
        version = content["version"]
        if version != VERSION:
            raise InputError(
                f"{path}: this sinemod reads noise profiles of version {VERSION}, not {version}"
            )
        hz = np.array(content["frequency_hz"], float)
        start_s, density = (
            np.array([s[key] for s in content["sections"]], float) for key in ("start_s", "density")
        )
        shaped = (
            hz.ndim == start_s.ndim == 1
            and density.ndim == 3
            and density.size
            and density.shape[2] == len(hz)
        )
        if not (shaped and (np.diff(hz) > 0).all() and (np.diff(start_s) >= 0).all()):
            raise ValueError("its lists do not fit together")
        if not _is_density(density):
            raise ValueError("a density is negative or not finite")
        doubt_db = (
            np.array(content["uncertainty_db"], float) if "uncertainty_db" in content else None
        )
        if doubt_db is not None and not (
            doubt_db.shape == density.shape and np.isfinite(doubt_db).all()
        ):
            raise ValueError("its uncertainty does not fit its densities")
        suspected = np.array(content["suspected"], float) if "suspected" in content else None
        if suspected is not None and not (
            suspected.shape == density.shape and _is_density(suspected)
        ):
            raise ValueError("its suspected noise does not fit its densities")
    except KeyError as error:
        raise InputError(f"{path}: the noise profile is damaged: it lacks {error}") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: the noise profile is damaged: {error}") from None
    return NoiseProfile(hz, density, start_s, f"from {path.name}", doubt_db, suspected)


def _is_density(values: Array) -> bool:
    return bool(((values >= 0) & (values < np.inf)).all())
