"""Hypotheses, their tests, and intervals from those tests."""
