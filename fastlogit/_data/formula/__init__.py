"""Formulas: parsing them, and making columns from their terms."""
