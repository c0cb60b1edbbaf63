version: 1
description: Pull apart instruments that each play one line. source1 is the highest. Recipes that nest this also get `claimed`, the groups, and `groups`, their partials alone.
params:
  sources: {default: 4, help: How many instruments there are.}
  score: {default: null, help: An aligned MIDI file with a track for each instrument.}
steps:
  voices:   {recipe: voices, audio: input, sources: $sources, score: $score}
  groups:   {stage: separate, partials: voices.partials, notes: voices, sources: $sources}
  sines:    {stage: synthesize, groups: groups}
  residual: {stage: residual, audio: input, model: sines}
  claimed:  {stage: claim_notes, audio: input, groups: groups, residual: residual, notes: voices}
  source:   {stage: extract, groups: claimed, select: $index, repeat: $sources}
  rest:     {stage: extract, groups: claimed, select: rest}
outputs:
  source: source
  rest: rest
  claimed: {from: claimed, nested_only: true}
  groups: {from: groups, nested_only: true}
