"""Makes the small models that ship with sinemod."""
