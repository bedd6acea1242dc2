"""Numerical tools with no statistics in them: linear algebra, roots, peaks, the circle and the sphere."""
