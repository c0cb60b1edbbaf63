version: 1
description: Rebuild a recording from its partials, and keep what they leave out.
params:
  resolution_hz: {default: 60, help: The least spacing between partials that are told apart.}
  fast_resolution_hz: {default: 120, help: "The same for a second, shorter window, which models what the first missed."}
steps:
  spectrum:      {stage: stft, audio: input, resolution_hz: $resolution_hz}
  peaks:         {stage: peaks, spectrum: spectrum}
  partials:      {stage: track, peaks: peaks}
  steady:        {stage: synthesize, partials: partials}
  missed:        {stage: residual, audio: input, model: steady}
  fast_spectrum: {stage: stft, audio: missed, resolution_hz: $fast_resolution_hz}
  fast_peaks:    {stage: peaks, spectrum: fast_spectrum}
  fast_partials: {stage: track, peaks: fast_peaks}
  fast:          {stage: synthesize, partials: fast_partials}
  sines:         {stage: mix, first: steady, second: fast}
  residual:      {stage: residual, audio: input, model: sines}
outputs:
  sines: sines
  residual: residual
