version: 1
description: Take out clicks, crackle, pops and thumps.
params:
  mode: {default: auto, help: "auto, off or force. off leaves crackle and pops too."}
  threshold_db: {default: 14, help: How far a click must stand out. Lower finds more.}
  crackle: {default: auto, help: "auto, off or force."}
  pops: {default: auto, help: "auto, off or force."}
steps:
  clicks:   {stage: find_clicks, audio: input, mode: $mode, threshold_db: $threshold_db, crackle: $crackle, pops: $pops}
  depopped: {stage: depop, audio: input, clicks: clicks}
  filled:   {stage: declick, audio: depopped, clicks: clicks}
  restored: {stage: decrackle, audio: filled, clicks: clicks}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
