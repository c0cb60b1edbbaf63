version: 1
description: Put an inverted channel right, report a dead one, or put the good channel on both.
params:
  polarity: {default: auto, help: "auto, off or force."}
  channels: {default: auto, help: "left, right or mono puts that sound on every channel."}
steps:
  wiring:   {stage: check_wiring, audio: input, mode: $polarity, channels: $channels}
  restored: {stage: rewire, audio: input, wiring: wiring}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
