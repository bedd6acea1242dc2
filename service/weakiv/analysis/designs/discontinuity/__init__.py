"""A fuzzy regression discontinuity."""
