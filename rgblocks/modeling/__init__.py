"""Blocks, signals and diagrams, and their flattening into one system of equations."""
