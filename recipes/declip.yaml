version: 1
description: Rebuild peaks that were cut off.
params:
  mode: {default: auto, help: "auto, off or force."}
steps:
  clipping: {stage: find_clipping, audio: input, mode: $mode}
  restored: {stage: declip, audio: input, clipping: clipping}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
