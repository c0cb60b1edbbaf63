version: 1
description: Write down the notes of an ensemble, with a MIDI track for each voice.
params:
  sources: {default: 4, help: How many voices there are.}
  score: {default: null, help: "An aligned MIDI file with a track for each voice, in place of finding the notes."}
  tempo_bpm: {default: null, help: "The tempo of the MIDI file's grid, or auto. No note moves."}
  tuning_cents: {default: null, label: Tuning (cents),
    help: "Roughly how far above A440 it is tuned, if that may be more than a quarter tone."}
steps:
  score:    {stage: score, file: $score}
  analysis: {recipe: note-analysis, audio: input}
  found:    {stage: notes, peaks: analysis, polyphony: $sources, tempo_bpm: $tempo_bpm, tuning_cents: $tuning_cents}
  voices:   {stage: voices, peaks: analysis, notes: found, score: score, sources: $sources}
outputs:
  notes: voices
  partials: {from: analysis, nested_only: true}
