version: 1
description: Split a song into its lead voice and the accompaniment.
params:
  min_hz: {default: 70, help: The lowest pitch of the voice.}
  max_hz: {default: 1100, help: The highest pitch of the voice.}
  singing: {default: true, help: "Accept only a source whose pitch wavers; false takes a lead instrument too."}
  guide: {default: null, help: A pitch CSV or MIDI file that says which line is the voice.}
  track: {default: 1, help: The guide's MIDI track.}
steps:
  melody: {recipe: melody, audio: input,
           min_hz: $min_hz, max_hz: $max_hz, singing: $singing, guide: $guide, track: $track}
  groups: {stage: group, audio: input, pitch: melody}
  vocals: {stage: extract, groups: groups, select: lead}
  accompaniment: {stage: extract, groups: groups, select: rest}
outputs:
  vocals: vocals
  accompaniment: accompaniment
