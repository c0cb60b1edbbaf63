"""Mains hum: finding it, fitting it and subtracting it."""
