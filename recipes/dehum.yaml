version: 1
description: Subtract mains hum and buzz.
params:
  mode: {default: auto, help: "auto, off or force."}
  mains_hz: {default: null, help: The hum's frequency if it is known.}
steps:
  mains:    {stage: find_mains, audio: input, mode: $mode, mains_hz: $mains_hz}
  hum:      {stage: measure_hum, audio: input, mains: mains}
  restored: {stage: dehum, audio: input, hum: hum}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
