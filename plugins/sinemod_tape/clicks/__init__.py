"""Clicks and crackle: finding them and filling them."""
