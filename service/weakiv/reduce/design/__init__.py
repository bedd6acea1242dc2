"""The sample, its columns and the absorbed effects, and which columns carry information."""
