"""Pictures of diagrams, runs and sets."""
