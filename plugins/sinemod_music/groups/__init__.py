"""Dividing a recording among its sources, and changing them."""
