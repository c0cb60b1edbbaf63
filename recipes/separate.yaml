version: 1
description: Pull apart instruments that each play one line. source1 is the highest.
params:
  sources: {default: 4, help: How many instruments there are.}
  score: {default: null, help: An aligned MIDI file with a track for each instrument.}
steps:
  spectrum: {stage: stft, audio: input, window_ms: 100, overlap: 5, bias_percent: 1}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 2, floor_band_hz: 1000, range_db: 60, max_hz: 6000}
  partials: {stage: track, peaks: peaks}
  voices:   {recipe: voices, audio: input, shared: {spectrum: spectrum, peaks: peaks, partials: partials},
             sources: $sources, score: $score}
  groups:   {stage: separate, partials: partials, notes: voices, sources: $sources}
  sines:    {stage: synthesize, groups: groups}
  residual: {stage: residual, audio: input, model: sines}
  claimed:  {stage: claim_notes, audio: input, groups: groups, residual: residual, notes: voices}
  source:   {stage: extract, groups: claimed, select: $index, repeat: $sources}
  rest:     {stage: extract, groups: claimed, select: rest}
outputs:
  source: source
  rest: rest
