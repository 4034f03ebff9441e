"""Models that a user writes as a function: GMM, M-estimators and pseudo-ML."""
