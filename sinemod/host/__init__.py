"""Loads plugins, checks recipes, and runs their graphs. It knows no stage, fault or album."""
