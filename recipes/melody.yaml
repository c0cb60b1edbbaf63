version: 1
description: Follow the pitch of the lead voice or instrument.
params:
  min_hz: {default: 70, help: The lowest pitch.}
  max_hz: {default: 1100, help: The highest pitch.}
  singing: {default: false, help: "Accept only a human voice, and no lead instrument."}
  guide: {default: null, help: "A table of pitch or notes, or a MIDI file, that says which line to follow."}
  track: {default: 1, help: The guide's MIDI track.}
  stem: {default: null, help: "A rough vocal stem from another separator, as an audio file."}
steps:
  stem_file:    {stage: stem_file, file: $stem, when: $stem}
  matched:      {stage: match_stem, audio: input, stem: stem_file}
  stem:         {stage: stem, audio: input, file: matched, when: matched}
  guide:        {stage: pitch_guide, file: $guide, track: $track, when: $guide}
  # The network is trained on these settings, which `training` reads from here.
  foreground:   {stage: foreground, audio: input, stem: stem}
  spectrum:     {stage: stft, audio: foreground, window_ms: 64, overlap: 6.4, bias_percent: 1}
  peaks:        {stage: peaks, spectrum: spectrum, threshold_db: 0, range_db: 50, max_hz: 5500}
  partials:     {stage: track, peaks: peaks}
  mix_spectrum: {stage: stft, audio: input, window_ms: 64, overlap: 3.2}
  mix_peaks:    {stage: peaks, spectrum: mix_spectrum, threshold_db: 0, range_db: 50, max_hz: 5500}
  pitch:        {stage: melody, partials: partials, mix: mix_peaks, guide: guide, stem: stem,
                 min_hz: $min_hz, max_hz: $max_hz, singing: $singing}
outputs:
  pitch: pitch
  stem: {from: stem, nested_only: true}
