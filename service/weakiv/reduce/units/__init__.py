"""Leverage, and sums for each independent unit."""
