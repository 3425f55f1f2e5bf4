"""The native engine: a schedule as C99, built once, and the runtime that steps it."""
