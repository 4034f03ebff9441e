"""Logit, probit and their relatives, for one yes-or-no outcome or two."""
