"""Where the rows are: in memory, or read again in chunks. Spark provides the same interface."""
