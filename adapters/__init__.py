"""Adapters connect a Policy to the world: `simulation`, `streams`, `store`, `replay` and `tables`."""
