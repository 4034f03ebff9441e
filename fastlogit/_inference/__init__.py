"""Covariances, tests, effects and the bootstrap. They take a problem and a fit, never a model."""
