"""Seeded studies of the whole default analysis: how often its advice is true. `make advice-study` runs them."""
