"""Two-sample summary data, as in Mendelian randomisation: a table with one row for each variant."""
