version: 1
description: Take out high, steady whistles.
params:
  above_hz: {default: 5000, help: The lowest frequency of a whistle.}
steps:
  spectrum: {stage: stft, audio: input, resolution_hz: 20}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 12}
  partials: {stage: track, peaks: peaks}
  whistles: {stage: whistles, partials: partials, above_hz: $above_hz}
  removed:  {stage: synthesize, partials: whistles}
  restored: {stage: residual, audio: input, model: removed}
outputs:
  restored: restored
  removed: removed
