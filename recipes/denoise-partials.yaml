version: 1
description: Keep the partials above the noise and turn all else down, attacks too. For most tapes denoise is better.
params:
  reduction_db: {default: 12, help: How far the residual is turned down. 0 changes nothing.}
  noise: {default: auto, help: "Where to learn the noise: auto, a time range such as 0:1.5, an audio file or a saved profile."}
  threshold_db: {default: 10, help: How far a partial must stand above the noise.}
  resolution_hz: {default: 80, help: The least spacing between partials. Lower suits chords; higher suits speech.}
steps:
  profile:  {stage: noise_profile, audio: input, noise: $noise}
  spectrum: {stage: stft, audio: input, resolution_hz: $resolution_hz, overlap: 8}
  peaks:    {stage: peaks, spectrum: spectrum, noise: profile, threshold_db: $threshold_db}
  partials: {stage: track, peaks: peaks, min_duration_ms: 25}
  sines:    {stage: synthesize, partials: partials}
  restored: {stage: suppress_noise, audio: input, protected: sines, noise: profile, reduction_db: $reduction_db}
  removed:  {stage: residual, audio: input, model: restored}
outputs:
  restored: restored
  removed: removed
