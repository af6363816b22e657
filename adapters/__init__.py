"""Adapters connect a Policy to the world: `simulation`, `streams`, `replay` and `tables`."""
