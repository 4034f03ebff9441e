"""Generalised linear models, least squares and the grouped logit."""
