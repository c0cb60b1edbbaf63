version: 1
description: Track partials as the network that finds notes needs them. The recipes for notes nest this.
steps:
  # The network is trained on these settings, which `training` reads from here.
  spectrum: {stage: stft, audio: input, window_ms: 100, overlap: 5, bias_percent: 1}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 2, floor_band_hz: 1000, range_db: 60, max_hz: 6000}
  partials: {stage: track, peaks: peaks}
outputs:
  partials: partials
  peaks: {from: peaks, nested_only: true}
