"""What the reduction asks of the rows, and the answer for rows in memory. `streams` has the other."""
