version: 1
title: Get the notes
description: Write down every note, as MIDI and CSV.
params:
  tempo_bpm: {default: null, label: Tempo, help: "The tempo of the MIDI file's grid, or auto. No note moves."}
  pitch_bend: {default: false, help: Bend each MIDI note to the pitch at which it sounded.}
  tuning_cents: {default: null, label: Tuning (cents),
    help: "Roughly how far above A440 it is tuned, if that may be more than a quarter tone."}
steps:
  # Spectrum, peaks and partials: see `sinemod recipes note-analysis`.
  analysis: {recipe: note-analysis, audio: input}
  found:    {stage: notes, peaks: analysis, tempo_bpm: $tempo_bpm, tuning_cents: $tuning_cents}
  notes:    {stage: temper, notes: found, keep_cents: $pitch_bend}
outputs:
  notes: notes
