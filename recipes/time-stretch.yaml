version: 1
description: Change the duration and keep the pitch.
params:
  stretch: {default: 1.25, help: The new duration over the old.}
  resolution_hz: {default: 45, help: The least spacing between partials. Lower suits chords; higher suits speech.}
steps:
  spectrum:  {stage: stft, audio: input, resolution_hz: $resolution_hz}
  peaks:     {stage: peaks, spectrum: spectrum, threshold_db: 7}
  partials:  {stage: track, peaks: peaks, min_duration_ms: 30}
  sines:     {stage: synthesize, partials: partials}
  residual:  {stage: residual, audio: input, model: sines}
  unwrapped: {stage: unwrap, partials: partials}
  changed:   {stage: transform, audio: input, partials: unwrapped, residual: residual, stretch: $stretch}
outputs:
  stretched: changed
