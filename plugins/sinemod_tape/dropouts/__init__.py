"""Brief losses of level or treble: finding them and restoring them."""
