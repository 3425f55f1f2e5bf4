"""Polynomials, lifting, polyhedra, LP engines and admissible sets: arrays in, arrays out."""
