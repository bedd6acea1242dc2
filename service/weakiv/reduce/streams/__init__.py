"""Rows that are read again for each pass, from a file or from Spark, so that memory does not grow with their number."""
