"""The tables of a one-sample response. They read the advice, and add rows for comparison."""
