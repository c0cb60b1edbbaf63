version: 1
description: Restore losses of level or treble, from brief gaps to sags of one channel.
params:
  mode: {default: auto, help: "auto, off or force."}
  depth_db: {default: 4, help: How deep a dip must be. Lower finds more.}
steps:
  powers:   {stage: band_powers, audio: input}
  dropouts: {stage: find_dropouts, audio: input, powers: powers, mode: $mode, depth_db: $depth_db}
  lifts:    {stage: find_lifts, audio: input, powers: powers, mode: $mode, depth_db: $depth_db}
  sags:     {stage: find_sags, audio: input, mode: $mode}
  filled:   {stage: fill_dropouts, audio: input, dropouts: dropouts, lifts: lifts}
  lifted:   {stage: mend_lifts, audio: filled, lifts: lifts}
  restored: {stage: mend_sags, audio: lifted, sags: sags}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
