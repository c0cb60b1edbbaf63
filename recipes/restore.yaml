version: 1
description: Restore a tape. Each repair is made only if its fault is found.
params:
  reduction_db: {default: 18, help: The most that hiss is turned down. 0 leaves it.}
  noise: {default: auto, help: "Where to learn the hiss: auto, a time range such as 0:1.5, an audio file or a saved profile."}
  channels: {default: auto, help: "auto, linked for one programme on all channels, or separate for one on each."}
  azimuth: {default: auto, help: "auto, off or force."}
  wow: {default: auto, help: "auto, off or force."}
  dc: {default: auto, help: "auto, off or force."}
  clicks: {default: auto, help: "auto, off or force."}
  dropouts: {default: auto, help: "auto, off or force."}
  hum: {default: auto, help: "auto, off or force."}
steps:
  align:   {recipe: azimuth, audio: input, mode: $azimuth}
  dewow:   {recipe: dewow, audio: align, mode: $wow}
  centre:  {recipe: dc-offset, audio: dewow, mode: $dc}
  declick: {recipe: declick, audio: centre, mode: $clicks}
  dehum:   {recipe: dehum, audio: declick, mode: $hum}
  fill:    {recipe: dropouts, audio: dehum, mode: $dropouts}
  denoise: {recipe: denoise, audio: fill, reduction_db: $reduction_db, noise: $noise, channels: $channels}
  removed: {stage: residual, audio: dewow, model: denoise}
outputs:
  restored: denoise
  removed: removed
