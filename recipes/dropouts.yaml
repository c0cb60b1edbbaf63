version: 1
description: Restore brief losses of level or treble.
params:
  mode: {default: auto, help: "auto, off or force."}
  depth_db: {default: 4, help: How deep a dip must be. Lower finds more.}
steps:
  dropouts: {stage: find_dropouts, audio: input, mode: $mode, depth_db: $depth_db}
  restored: {stage: fill_dropouts, audio: input, dropouts: dropouts}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
