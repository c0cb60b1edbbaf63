version: 1
description: Measure a recording's noise and save it for use on others.
params:
  noise: {default: auto, help: "Where to learn the noise: auto, or a time range such as 0:1.5."}
steps:
  profile: {stage: noise_profile, audio: input, noise: $noise}
outputs:
  noise: profile
