"""Loads plugins, checks recipes and runs them. The host knows no stage by name."""
