"""Estimation problems in working coordinates: likelihoods, moments and penalties."""
