version: 1
title: Split voice and music
description: Split a song into its lead voice and the accompaniment.
params:
  singing: {main: true}  # all parameters of `lead` are inherited
steps:
  lead:   {recipe: lead, audio: input, inherit: true}
  vocals: {stage: extract, groups: lead.guided, select: lead}
  accompaniment: {stage: extract, groups: lead.guided, select: rest}
outputs:
  vocals: vocals
  accompaniment: accompaniment
