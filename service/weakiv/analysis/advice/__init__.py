"""The advice as a value, the tests behind its verdict, and the sentences and notes that read it."""
