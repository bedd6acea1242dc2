"""Tests of the model itself: overidentification, rank and endogeneity."""
