"""Measuring a recording's noise."""
