version: 1
description: Split a song into its lead voice and the accompaniment.
params:
  min_hz: {default: 70, help: The lowest pitch of the voice.}
  max_hz: {default: 1100, help: The highest pitch of the voice.}
  singing: {default: true, help: "Accept only a source whose pitch wavers; false takes a lead instrument too."}
  guide: {default: null, help: A pitch CSV or MIDI file that says which line is the voice.}
  track: {default: 1, help: The guide's MIDI track.}
steps:
  spectrum: {stage: stft, audio: input, window_ms: 80, overlap: 4, bias_percent: 1}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 2, range_db: 50, max_hz: 5500}
  partials: {stage: track, peaks: peaks}
  melody:   {recipe: melody, audio: input, shared: {mix_spectrum: spectrum, mix_peaks: peaks},
             min_hz: $min_hz, max_hz: $max_hz, singing: $singing, guide: $guide, track: $track}
  groups:   {stage: group, partials: partials, pitch: melody}
  sines:    {stage: synthesize, groups: groups}
  residual: {stage: residual, audio: input, model: sines}
  claimed:  {stage: claim, audio: input, groups: groups, residual: residual}
  vocals:   {stage: extract, groups: claimed, select: lead}
  accompaniment: {stage: extract, groups: claimed, select: rest}
outputs:
  vocals: vocals
  accompaniment: accompaniment
