version: 1
description: Take out a DC offset.
params:
  mode: {default: auto, help: "auto, off or force."}
steps:
  offset:   {stage: measure_offset, audio: input, mode: $mode}
  restored: {stage: remove_offset, audio: input, offset: offset}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
