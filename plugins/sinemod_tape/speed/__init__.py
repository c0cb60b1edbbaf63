"""Tape speed: measuring wow and flutter, and undoing them."""
