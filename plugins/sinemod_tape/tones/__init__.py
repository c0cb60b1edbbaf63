"""Steady tones: whistles, line whine and motors."""
