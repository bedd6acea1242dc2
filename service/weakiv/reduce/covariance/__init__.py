"""One kind of covariance to a file. `kinds` declares them."""
