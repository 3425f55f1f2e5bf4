"""The thin public layer: the classes users hold, with their convenience methods."""
