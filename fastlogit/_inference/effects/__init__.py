"""Predictions and marginal effects, with standard errors."""
