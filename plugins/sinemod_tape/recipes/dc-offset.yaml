version: 1
description: Take out a DC offset.
params:
  dc: {default: auto, help: "auto, off or force."}
steps:
  offset:   {stage: measure_offset, audio: input, mode: $dc}
  restored: {stage: remove_offset, audio: input, offset: offset}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
