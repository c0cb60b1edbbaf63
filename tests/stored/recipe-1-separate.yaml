version: 1
description: Pull apart instruments that each play one line. source1 is the highest.
params:
  sources: {default: 4, help: How many instruments there are.}
  score: {default: null, help: An aligned MIDI file with a track for each instrument.}
steps:
  voices: {recipe: voices, audio: input, sources: $sources, score: $score}
  groups: {stage: separate, audio: input, notes: voices, sources: $sources}
  source: {stage: extract, groups: groups, select: $index, repeat: $sources}
  rest:   {stage: extract, groups: groups, select: rest}
outputs:
  source: source
  rest: rest
