version: 1
description: Take out clicks and crackle.
params:
  mode: {default: auto, help: "auto, off or force."}
  threshold_db: {default: 14, help: How far a click must stand out. Lower finds more.}
steps:
  clicks:   {stage: find_clicks, audio: input, mode: $mode, threshold_db: $threshold_db}
  restored: {stage: declick, audio: input, clicks: clicks}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
