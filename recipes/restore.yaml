version: 1
title: Restore a tape
description: Restore a tape or a disc. Each repair is made only if its fault is found.
params:
  # The switch of a repair is auto, off or force.
  reduction_db: {default: 18, main: true, help: "The most that hiss is turned down. 0 leaves it."}
  strength: {default: 1, main: true,
    help: "Above 1 the hiss removal is cleaner, and loses more of the faintest sound. Below 1 it is safer."}
  noise: {default: auto, help: "Where to learn the hiss: auto, a time range such as 0:1.5, an audio file or a saved profile."}
  channels: {default: auto, help: "auto; linked or separate for one programme or one on each channel; left, right or mono for that sound on all."}
  clipping: {default: auto, label: Distorted peaks, help: "Rebuild peaks that were cut off."}
  azimuth: {default: auto, label: Tilted head (azimuth),
    help: "Line up a channel that lags behind the other."}
  polarity: {default: auto, label: Inverted channel,
    help: "Turn a channel that was wired the wrong way round."}
  wow: {default: auto, label: Wavering pitch (wow), help: "Steady the tape's speed."}
  drift: {default: false, label: Follow a dying battery,
    help: "Also follow a slow change of speed, as from a dying battery."}
  dc: {default: auto, label: DC offset, help: "Centre the waveform."}
  clicks: {default: auto, label: Clicks, main: true, help: "Take out clicks, with crackle and pops."}
  crackle: {default: auto, label: Crackle, help: "Take out the dense small clicks of a worn disc."}
  pops: {default: auto, label: Pops, help: "Take out loud pops and their thumps."}
  hum: {default: auto, label: Hum, main: true, help: "Take out the low buzz of the mains."}
  dropouts: {default: auto, label: Dropouts, help: "Mend moments in which the sound fades."}
  tones: {default: auto, label: Whistles, help: "Take out steady whistles and whine."}
  glitches: {default: auto, label: Digital glitches, help: "Smooth over buffers that the capture lost."}
  buzz: {default: auto, label: Phone buzz, choices: [auto, off], help: "Take out the buzz of a mobile phone."}
  print_through: {default: auto, label: Echo (print-through), choices: [auto, off],
    help: "Turn down the faint echo in pauses."}
  decode: {default: "off", label: Dolby decoding, main: true,
    help: "dolby-b if the tape was recorded with it and played without, so that quiet parts sound thin; or off."}
  decode_level_db: {default: auto, label: Its reference level,
    help: "Where the reference level of that lies in the file, in dBFS; or auto."}
  playback_eq: {default: "off", label: Wrong tape type,
    help: "RECORDED-as-PLAYED, such as 70-as-120 for a chrome cassette played as a normal one; or off."}
  reverse: {default: false, label: Played backwards,
    help: "true for a reel that was played backwards. All times are then those of the result."}
reverse: $reverse
steps:
  declip:  {recipe: declip, audio: input, mode: $clipping}
  seams:   {stage: find_glitches, audio: input, mode: $glitches}
  joined:  {stage: mend_glitches, audio: declip, glitches: seams}
  align:   {recipe: azimuth, audio: joined, mode: $azimuth}
  wiring:  {stage: check_wiring, audio: input, mode: $polarity, channels: $channels}
  rewire:  {stage: rewire, audio: align, wiring: wiring}
  dewow:   {recipe: dewow, audio: rewire, mode: $wow, drift: $drift}
  centre:  {recipe: dc-offset, audio: dewow, mode: $dc}
  phone:   {stage: find_buzz, audio: dewow, mode: $buzz}
  debuzz:  {stage: remove_buzz, audio: centre, buzz: phone}
  declick: {recipe: declick, audio: debuzz, mode: $clicks, crackle: $crackle, pops: $pops}
  dehum:   {recipe: dehum, audio: declick, mode: $hum}
  fill:    {recipe: dropouts, audio: dehum, mode: $dropouts}
  detone:  {recipe: detone, audio: fill, mode: $tones}
  echoes:  {stage: find_print_through, audio: fill, mode: $print_through}
  deprint: {stage: remove_print_through, audio: detone, echoes: echoes}
  denoise: {recipe: denoise, audio: deprint, reduction_db: $reduction_db, strength: $strength, noise: $noise, channels: $channels}
  lines:   {stage: measure_lines, before: deprint, after: denoise, hum: dehum.hum, tones: detone.tones}
  # The hiss is steady only until it is decoded, so that comes after the repairs.
  encoded: {stage: measure_encoding, audio: fill, system: $decode, level_db: $decode_level_db, standards: $playback_eq}
  played:  {recipe: playback, audio: denoise, decode: $decode, playback_eq: $playback_eq, shared: {encoding: encoded}}
  # Quiet and muffled stretches are only named, unless `finish` or the user asks for more.
  uneven:  {stage: find_uneven, audio: fill, level: false, tone: false}
  toned:   {stage: even_tone, audio: played, uneven: uneven}
  even:    {stage: even_level, audio: toned, uneven: uneven}
  # Flat tops must be rebuilt before anything is resampled. So the input is moved alike, to show what was removed.
  aligned: {stage: align, audio: input, azimuth: align.azimuth}
  rewired: {stage: rewire, audio: aligned, wiring: wiring}
  steady:  {stage: dewow, audio: rewired, speed: dewow.speed}
  plain:   {recipe: playback, audio: steady, decode: $decode, playback_eq: $playback_eq, shared: {encoding: encoded}}
  removed: {stage: residual, audio: plain, model: even}
audits: [lines]
outputs:
  restored: even
  removed: removed
