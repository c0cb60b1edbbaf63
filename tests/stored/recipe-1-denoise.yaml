version: 1
description: Turn down tape hiss and other steady noise.
params:
  reduction_db: {default: 18, help: The most that the noise is turned down. 0 changes nothing.}
  noise: {default: auto, help: "Where to learn the noise: auto, a time range such as 0:1.5, an audio file or a saved profile."}
steps:
  profile:  {stage: noise_profile, audio: input, noise: $noise}
  restored: {stage: dehiss, audio: input, noise: profile, reduction_db: $reduction_db}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
