version: 1
description: Export the partials for other programs.
params:
  format: {default: sdif, help: "sdif (1TRC), txt (SPEAR) or csv, or a list. In CSV, group 1 is the lead voice."}
  resolution_hz: {default: 60, help: The least spacing between partials that are told apart.}
steps:
  spectrum: {stage: stft, audio: input, resolution_hz: $resolution_hz}
  peaks:    {stage: peaks, spectrum: spectrum}
  partials: {stage: track, peaks: peaks, min_duration_ms: 25}
  pitch:    {stage: melody, partials: partials}
  labelled: {stage: label, partials: partials, pitch: pitch}
outputs:
  partials: {from: labelled, format: $format}
