version: 1
description: Write down every note, as MIDI and CSV.
steps:
  spectrum: {stage: stft, audio: input, window_ms: 100, overlap: 6.25, bias_percent: 1}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 2, floor_band_hz: 1000, range_db: 60, max_hz: 6000}
  partials: {stage: track, peaks: peaks}
  found:    {stage: notes, peaks: partials}
  notes:    {stage: temper, notes: found}
outputs:
  notes: notes
