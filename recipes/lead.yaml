version: 1
description: Find the lead voice and group its partials. Recipes that nest this also get `guided`, the groups, and `groups`, their partials alone.
params:
  # All are inherited from `melody`. These differ in their words or their default.
  min_hz: {label: Lowest pitch (Hz), help: The lowest pitch of the voice.}
  max_hz: {label: Highest pitch (Hz), help: The highest pitch of the voice.}
  singing: {default: true, label: Only a human voice, help: "Accept only a human voice; false takes a lead instrument too."}
  guide: {help: "A table of pitch or notes, or a MIDI file, that says which line is the voice."}
steps:
  # The networks are trained on these settings, which `training` reads from here.
  spectrum: {stage: stft, audio: input, window_ms: 80, overlap: 4, bias_percent: 1}
  peaks:    {stage: peaks, spectrum: spectrum, threshold_db: 2, range_db: 50, max_hz: 5500}
  partials: {stage: track, peaks: peaks}
  melody:   {recipe: melody, audio: input, inherit: true, shared: {mix_spectrum: spectrum, mix_peaks: peaks}}
  groups:   {stage: group, partials: partials, pitch: melody}
  # Breath and consonants are no partials, so the voice also claims its share of the residual.
  sines:    {stage: synthesize, groups: groups}
  residual: {stage: residual, audio: input, model: sines}
  claimed:  {stage: claim, audio: input, groups: groups, residual: residual}
  # Without a stem, this step is passed over.
  guided:   {stage: follow_stem, audio: input, groups: claimed, stem: melody.stem, partials: partials}
outputs:
  pitch: melody
  guided: {from: guided, nested_only: true}
  groups: {from: groups, nested_only: true}
