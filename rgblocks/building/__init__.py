"""Compiling C into libraries, and keeping them."""
