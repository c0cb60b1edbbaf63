version: 1
description: Subtract whistles, motor tones and line whine.
params:
  mode: {default: auto, help: "auto, off or force."}
  frequency_hz: {default: null, help: "The tone's frequency, or a list of them, if it is known."}
steps:
  tones:    {stage: find_tones, audio: input, mode: $mode, frequency_hz: $frequency_hz}
  restored: {stage: detone, audio: input, tones: tones}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
