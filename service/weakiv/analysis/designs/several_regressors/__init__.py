"""Several endogenous regressors, among them event studies and stacked samples."""
