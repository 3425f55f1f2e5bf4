"""A diagram or its governor as a co-simulation FMU. Start at `archive.py`."""
