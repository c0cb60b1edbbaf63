version: 1
description: Steady the tape's speed, against wow and flutter.
params:
  mode: {default: auto, help: "auto, off or force."}
  curve: {default: null, help: A saved speed curve to use in place of measuring.}
  pilot_hz: {default: null, help: The frequency of a tone that was recorded steady.}
  drift: {default: false, help: "Also follow a slow change of speed, by the hum or else by the tuning."}
  speed_percent: {default: 0, help: "Also make the whole recording this much faster, from -87.5 to 700. This changes the length."}
  retune: {default: false, help: Also change the speed so that the music is tuned to A440.}
steps:
  spectrum: {stage: stft, audio: input, window_ms: 80, overlap: 4, bias_percent: 1}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 4, floor_band_hz: 1000, range_db: 60, max_hz: 5000}
  partials: {stage: track, peaks: peaks, max_gap_ms: 0, min_duration_ms: 70}
  speed:    {stage: measure_speed, audio: input, partials: partials, mode: $mode, curve: $curve,
             pilot_hz: $pilot_hz, drift: $drift, speed_percent: $speed_percent, retune: $retune}
  restored: {stage: dewow, audio: input, speed: speed}
outputs:
  restored: restored
  speed: speed
