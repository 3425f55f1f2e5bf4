"""Questions asked of a compiled diagram: verification, comparison, linearisation."""
