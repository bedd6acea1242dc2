"""Checks of a design, beyond the strength of its instruments."""
