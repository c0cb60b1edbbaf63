version: 1
title: Finish it as tracks
description: Restore a tape, and make a copy for listening at a usual loudness. It can be cut into tracks.
params:
  loudness_lufs: {default: -16, label: Loudness (LUFS), main: true, min: -30, max: -10, step: 1,
    help: "The loudness to reach: -16 is usual, and -23 is quiet. off leaves it."}
  even_level: {default: auto, label: Even out the level,
    help: "Bring a far speaker up to a near one: true, false, or auto for speech and not for music."}
  even_tone: {default: auto, label: Even out the tone,
    help: "Match muffled stretches to the rest: true, false, or auto for speech and not for music."}
  treble_db: {default: 0, label: Treble (dB), main: true, min: -12, max: 12, step: 1, help: Turn the treble up or down.}
  bass_db: {default: 0, label: Bass (dB), main: true, min: -12, max: 12, step: 1, help: Turn the bass up or down.}
  # All other parameters are inherited from `restore`. These two are main controls here as well.
  reduction_db: {main: true}
  decode: {main: true}
steps:
  restore:  {recipe: restore, audio: input, inherit: true,
             uneven.level: $even_level, uneven.tone: $even_tone}
  shelves:  {stage: shelves, audio: restore, treble_db: $treble_db, bass_db: $bass_db}
  peaks:    {stage: measure_peaks, audio: restore.dewow}
  loudness: {stage: measure_loudness, audio: shelves, unrepaired: peaks, lufs: $loudness_lufs}
  finished: {stage: set_loudness, audio: shelves, loudness: loudness}
  # This runs only with --tracks. Gaps show best while their hiss is still there.
  tracks:   {stage: find_tracks, audio: restore.detone}
outputs:
  finished: {from: finished, listening: true}
