version: 1
description: Correct the delay between channels that a tilted head causes.
params:
  mode: {default: auto, help: "auto, off or force."}
steps:
  azimuth:  {stage: measure_azimuth, audio: input, mode: $mode}
  restored: {stage: align, audio: input, azimuth: azimuth}
outputs:
  restored: restored
