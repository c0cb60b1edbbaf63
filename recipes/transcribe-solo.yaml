version: 1
description: Write down the notes of one voice or instrument, as MIDI and CSV.
params:
  min_hz: {default: 60, help: The lowest pitch.}
  max_hz: {default: 1600, help: The highest pitch.}
  pitch_bend: {default: false, help: Bend each MIDI note to the pitch at which it sounded.}
steps:
  spectrum: {stage: stft, audio: input, window_ms: 64, overlap: 6.4}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 0, range_db: 50, max_hz: 5500}
  partials: {stage: track, peaks: peaks}
  pitch:    {stage: melody, partials: partials, solo: true, min_hz: $min_hz, max_hz: $max_hz}
  found:    {stage: solo_notes, audio: input, pitch: pitch}
  notes:    {stage: temper, notes: found, keep_cents: $pitch_bend}
outputs:
  notes: notes
