version: 1
description: Turn down hiss, rumble, surface noise and the noise of rooms and machines.
params:
  reduction_db: {default: 18, label: Noise reduction (dB), min: 0, max: 36, step: 1,
    help: The most that the noise is turned down. 0 changes nothing.}
  strength: {default: 1, label: Thoroughness, min: 0.3, max: 2.5, step: 0.1,
    help: "Above 1 the result is cleaner, and loses more of the faintest sound. Below 1 it is safer."}
  noise: {default: auto, label: Sample of the noise, mark: It is only noise,
    help: "Where to learn the noise: auto, a time range such as 0:1.5, an audio file or a saved profile."}
  channels: {default: auto, help: "auto, linked for one programme on all channels, or separate for one on each."}
steps:
  profile:    {stage: noise_profile, audio: input, noise: $noise}
  programmes: {stage: compare_channels, audio: input, channels: $channels}
  protected:  {stage: protect_programme, audio: input, noise: profile, programmes: programmes, strength: $strength}
  restored:   {stage: suppress_noise, audio: input, protected: protected, noise: profile, reduction_db: $reduction_db}
  removed:    {stage: residual, audio: input, model: restored}
  reduction:  {stage: measure_reduction, before: input, after: restored, noise: profile}
audits: [reduction]
outputs:
  restored: restored
  removed: removed
