version: 1
title: Turn the voice up or down
description: Make the lead voice louder or softer.
params:
  gain_db: {default: 6, label: Voice (dB), main: true, min: -24, max: 12, step: 1,
    help: The change in the voice's level; below 0 turns it down.}
  min_hz: {default: 70}
  max_hz: {default: 1100}
  singing: {default: true, main: true}
  guide: {default: null}
  track: {default: 1}
  stem: {default: null}
steps:
  # Spectrum, peaks, partials, pitch and groups: see `sinemod recipes lead`.
  lead:   {recipe: lead, audio: input,
           min_hz: $min_hz, max_hz: $max_hz, singing: $singing, guide: $guide, track: $track, stem: $stem}
  louder: {stage: gain, groups: lead.guided, select: lead, db: $gain_db}
  remix:  {stage: remix, audio: input, before: lead.guided, after: louder}
outputs:
  remix: remix
aliases: {spectrum: lead.spectrum, peaks: lead.peaks, partials: lead.partials, melody: lead.melody, groups: lead.groups,
          sines: lead.sines, residual: lead.residual, claimed: lead.claimed, guided: lead.guided,
          stem_file: lead.stem_file, matched: lead.matched, stem: lead.stem}
