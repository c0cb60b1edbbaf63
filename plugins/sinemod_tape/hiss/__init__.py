"""Hiss removal: what to protect, and turning down the rest."""
