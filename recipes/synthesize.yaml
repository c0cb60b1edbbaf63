version: 1
description: Turn a file of partials, SDIF or SPEAR text, into sound.
input: partials
steps:
  sines: {stage: synthesize, partials: input}
outputs:
  sines: sines
