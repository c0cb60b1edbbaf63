version: 1
description: Follow the pitch of the lead voice or instrument.
params:
  min_hz: {default: 70, help: The lowest pitch.}
  max_hz: {default: 1100, help: The highest pitch.}
  singing: {default: false, help: "Accept only a source whose pitch wavers, as a voice's does."}
  guide: {default: null, help: A pitch CSV or MIDI file that says which line to follow.}
  track: {default: 1, help: The guide's MIDI track.}
steps:
  guide:        {stage: pitch_guide, file: $guide, track: $track}
  foreground:   {stage: foreground, audio: input}
  spectrum:     {stage: stft, audio: foreground, window_ms: 64, overlap: 6.4, bias_percent: 1}
  peaks:        {stage: peaks, spectrum: spectrum, threshold_db: 0, range_db: 50, max_hz: 5500}
  mix_spectrum: {stage: stft, audio: input, window_ms: 64, overlap: 3.2}
  mix_peaks:    {stage: peaks, spectrum: mix_spectrum, threshold_db: 0, range_db: 50, max_hz: 5500}
  pitch:        {stage: melody, peaks: peaks, mix: mix_peaks, guide: guide,
                 min_hz: $min_hz, max_hz: $max_hz, singing: $singing}
outputs:
  pitch: pitch
