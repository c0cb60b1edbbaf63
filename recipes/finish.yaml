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
  # These are explained in `restore`.
  reduction_db: {default: 18, main: true}
  strength: {default: 1}
  noise: {default: auto}
  channels: {default: auto}
  clipping: {default: auto}
  azimuth: {default: auto}
  polarity: {default: auto}
  wow: {default: auto}
  drift: {default: false}
  dc: {default: auto}
  clicks: {default: auto}
  crackle: {default: auto}
  pops: {default: auto}
  hum: {default: auto}
  dropouts: {default: auto}
  tones: {default: auto}
  glitches: {default: auto}
  buzz: {default: auto}
  print_through: {default: auto}
  decode: {default: "off", main: true}
  decode_level_db: {default: auto}
  playback_eq: {default: "off"}
  reverse: {default: false}
steps:
  restore:  {recipe: restore, audio: input,
             reduction_db: $reduction_db, strength: $strength, noise: $noise, channels: $channels,
             clipping: $clipping, azimuth: $azimuth, polarity: $polarity, wow: $wow, drift: $drift, dc: $dc,
             clicks: $clicks, crackle: $crackle, pops: $pops, hum: $hum, dropouts: $dropouts, tones: $tones,
             glitches: $glitches, buzz: $buzz, print_through: $print_through, decode: $decode,
             decode_level_db: $decode_level_db, playback_eq: $playback_eq, reverse: $reverse,
             uneven.level: $even_level, uneven.tone: $even_tone}
  shelves:  {stage: shelves, audio: restore, treble_db: $treble_db, bass_db: $bass_db}
  peaks:    {stage: measure_peaks, audio: restore.dewow}
  loudness: {stage: measure_loudness, audio: shelves, unrepaired: peaks, lufs: $loudness_lufs}
  finished: {stage: set_loudness, audio: shelves, loudness: loudness}
  # This runs only with --tracks. Gaps show best while their hiss is still there.
  tracks:   {stage: find_tracks, audio: restore.detone}
outputs:
  finished: {from: finished, listening: true}
