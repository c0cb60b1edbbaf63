"""The values that flow between stages: frozen dataclasses of flat arrays."""
