version: 1
description: Restore losses of level or treble, from brief gaps to sags of one channel.
params:
  mode: {default: auto, help: "auto, off or force."}
  depth_db: {default: 4, help: How deep a dip must be. Lower finds more.}
steps:
  sags:     {stage: find_sags, audio: input, mode: $mode}
  levelled: {stage: mend_sags, audio: input, sags: sags}
  lifts:    {stage: find_lifts, audio: levelled, mode: $mode, depth_db: $depth_db}
  lifted:   {stage: mend_lifts, audio: levelled, lifts: lifts}
  dropouts: {stage: find_dropouts, audio: lifted, mode: $mode, depth_db: $depth_db}
  restored: {stage: fill_dropouts, audio: lifted, dropouts: dropouts}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
