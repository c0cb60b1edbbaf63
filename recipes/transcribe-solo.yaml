version: 1
description: Write down the notes of one voice or instrument, as MIDI and CSV.
params:
  min_hz: {default: 27, help: The lowest pitch.}
  max_hz: {default: 1600, help: The highest pitch.}
  pitch_bend: {default: false, help: Bend each MIDI note to the pitch at which it sounded.}
  tempo_bpm: {default: null, help: "The tempo of the MIDI file's grid, or auto. No note moves."}
  tuning_cents: {default: null, label: Tuning (cents),
    help: "Roughly how far above A440 it is tuned, if that may be more than a quarter tone."}
steps:
  spectrum: {stage: stft, audio: input, window_ms: 64, overlap: 6.4}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 0, range_db: 50, max_hz: 5500}
  partials: {stage: track, peaks: peaks}
  pitch:    {stage: melody, partials: partials, solo: true, min_hz: $min_hz, max_hz: $max_hz}
  long:     {recipe: note-analysis, audio: input}
  heard:    {stage: heard_notes, peaks: long.peaks}
  found:    {stage: solo_notes, audio: input, pitch: pitch, heard: heard, min_hz: $min_hz, tempo_bpm: $tempo_bpm, tuning_cents: $tuning_cents}
  notes:    {stage: temper, notes: found, keep_cents: $pitch_bend}
outputs:
  notes: notes
