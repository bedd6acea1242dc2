"""The tables of a response, built from the catalogue."""
