"""Whole tasks: one input, a batch, a cluster or a comparison."""
