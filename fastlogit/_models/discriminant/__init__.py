"""Discriminant analysis, and Lo's test of it against logit."""
