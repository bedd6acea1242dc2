"""The checks that a referee asks for, each on request."""
