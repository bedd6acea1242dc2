"""Two-sample summary data: each variant's estimated effects on some exposures and on an outcome."""
