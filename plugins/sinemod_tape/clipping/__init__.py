"""Clipping: finding flat tops and rebuilding them."""
