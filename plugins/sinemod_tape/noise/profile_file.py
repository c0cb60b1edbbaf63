"""The saved noise profile: JSON, with a version."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sinemod import InputError, NoiseProfile, read_text
from sinemod.dsp import Array

FORMAT = "sinemod noise profile"
VERSION = 1

# What may come before JSON's first brace: byte-order marks, the zero bytes of UTF-16, and space.
_LEADING_BYTES = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"


def write_profile(pieces: Sequence[NoiseProfile], path: Path) -> None:
    """Save a profile. It describes the whole recording, and so comes as a single piece."""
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
        return file.read(64).lstrip(_LEADING_BYTES).startswith(b"{")


def read_profile(path: Path) -> NoiseProfile:
    """Read a saved profile, or raise an `InputError` that says what is wrong with the file."""
    try:
        content = json.loads(read_text(path))
        if content.get("format") != FORMAT:
            raise InputError(f"{path}: not a noise profile")
        version = content["version"]
        if version != VERSION:
            raise InputError(
                f"{path}: this sinemod reads noise profiles of version {VERSION}, not {version}"
            )
        hz, start_s, density = _read_sections(content)
        uncertainty_db = _read_uncertainty(content, density.shape)
        suspected = _read_suspected(content, density.shape)
    except KeyError as error:
        raise InputError(f"{path}: the noise profile is damaged: it lacks {error}") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: the noise profile is damaged: {error}") from None
    return NoiseProfile(hz, density, start_s, f"from {path.name}", uncertainty_db, suspected)


def _read_sections(content: dict[str, Any]) -> tuple[Array, Array, Array]:
    """Return the frequencies, the sections' starts, and their (sections, channels, bands) noise."""
    hz = np.array(content["frequency_hz"], float)
    start_s = np.array([section["start_s"] for section in content["sections"]], float)
    density = np.array([section["density"] for section in content["sections"]], float)
    has_the_axes = hz.ndim == 1 and start_s.ndim == 1 and density.ndim == 3
    has_the_shape = has_the_axes and density.size > 0 and density.shape[2] == len(hz)
    if not (has_the_shape and (np.diff(hz) > 0).all() and (np.diff(start_s) >= 0).all()):
        raise ValueError("its lists do not fit together")
    if not _is_density(density):
        raise ValueError("a density is negative or not finite")
    return hz, start_s, density


def _read_uncertainty(content: dict[str, Any], shape: tuple[int, ...]) -> Array | None:
    """Return the uncertainty in dB, if the file has one. It must have the densities' shape."""
    if "uncertainty_db" not in content:
        return None
    uncertainty_db = np.array(content["uncertainty_db"], float)
    if uncertainty_db.shape != shape or not np.isfinite(uncertainty_db).all():
        raise ValueError("its uncertainty does not fit its densities")
    return uncertainty_db


def _read_suspected(content: dict[str, Any], shape: tuple[int, ...]) -> Array | None:
    """Return the suspected noise, if the file has any. It must have the densities' shape."""
    if "suspected" not in content:
        return None
    suspected = np.array(content["suspected"], float)
    if suspected.shape != shape or not _is_density(suspected):
        raise ValueError("its suspected noise does not fit its densities")
    return suspected


def _is_density(values: Array) -> bool:
    return bool(((values >= 0) & (values < np.inf)).all())
