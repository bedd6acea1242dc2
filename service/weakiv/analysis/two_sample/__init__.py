"""From a table of variants to the whole analysis."""
