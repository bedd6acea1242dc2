"""One file format to a file. `known` declares them."""
