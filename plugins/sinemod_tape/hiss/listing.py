"""The noise's rows in the list of repairs."""

import numpy as np

from sinemod import Audio, Edits, NoiseProfile, Repair, Span

KINDS = ("noise", "masked noise")
"""The second is what may be noise in a section where none is sure. It is left unless the user asks."""


def listed(span: Span, reduction_db: float, noise: NoiseProfile | None = None) -> list[Repair]:
    if noise is None or not reduction_db:
        return []
    edges_s, rows = np.r_[noise.start_s, np.inf].clip(0, span.length / span.rate).tolist(), []
    left_db = np.where(np.isfinite(noise.level_db), np.nan, noise.suspected_db)
    for kind, levels_db in zip(KINDS, (noise.level_db, left_db), strict=True):
        for start_s, end_s, level_db in zip(edges_s, edges_s[1:], levels_db, strict=False):
            if np.isfinite(level_db) and start_s < end_s:
                rows.append(Repair(start_s, end_s, 0, kind, level_db, done=kind == KINDS[0]))
    return rows


def granting(noise: NoiseProfile, edits: Edits, audio: Audio) -> NoiseProfile:
    """The profile, at its upper estimate where the user asks for the masked noise."""
    if not (asked := edits.asked(audio, KINDS[1])) or noise.uncertainty_db is None:
        return noise
    start_s = np.unique(np.r_[noise.start_s, [edge_s for row in asked for edge_s in row[:2]]])
    sections, channel = noise.section_at(start_s), np.arange(1, noise.density.shape[1] + 1)
    inside = [
        np.outer((r.start_s <= start_s) & (start_s < r.end_s), (channel == r.channel) | (r.channel == 0)) for r in asked
    ]
    granted, doubt_db = np.any(inside, axis=0)[:, :, None], noise.uncertainty_db[sections]
    density = noise.density[sections] * 10 ** (doubt_db * granted / 10)
    if noise.suspected is not None:
        density += noise.suspected[sections] * granted
    return NoiseProfile(noise.frequency_hz, density, start_s, noise.origin, doubt_db * ~granted)
