version: 1
description: Draw the partials over a spectrogram, for up to two minutes.
params:
  start_s: {default: 0, help: The time to write at the left edge.}
steps:
  spectrum: {stage: stft, audio: input, resolution_hz: 45}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 10, floor_band_hz: 1500, range_db: 50}
  partials: {stage: track, peaks: peaks, min_duration_ms: 70}
  picture:  {stage: picture, audio: input, partials: partials, start_s: $start_s}
outputs:
  plot: picture
