"""What the dialects share: tokens, expressions, and terms in R's and Stata's spellings."""
