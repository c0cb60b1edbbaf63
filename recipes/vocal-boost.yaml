version: 1
title: Turn the voice up or down
description: Make the lead voice louder or softer.
params:
  gain_db: {default: 6, label: Voice (dB), main: true, min: -24, max: 12, step: 1,
    help: The change in the voice's level; below 0 turns it down.}
  singing: {main: true}  # all parameters of `lead` are inherited
steps:
  # Spectrum, peaks, partials, pitch and groups: see `sinemod recipes lead`.
  lead:   {recipe: lead, audio: input, inherit: true}
  louder: {stage: gain, groups: lead.guided, select: lead, db: $gain_db}
  remix:  {stage: remix, audio: input, before: lead.guided, after: louder}
outputs:
  remix: remix
