"""Lists of tracks, in the forms in which people and programs write them."""
