"""Notes: finding them, sorting them into voices, and writing them."""
