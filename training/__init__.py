"""Makes the small models that ship with sinemod.

All training sound comes from seeded generators, so the order of the random draws is part of the
result: to add, drop or move one draw changes every example after it.

The ranges and chances in the draws are design choices, not measurements. They are wide on purpose,
so that real recordings fall within what a network has seen. `10 ** rng.uniform(a, b)` draws evenly
on a logarithmic scale, and a value that is repeated in `rng.choice([...])` is that much likelier.
"""
