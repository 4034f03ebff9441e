"""Errors, argument checks, threads, printed tables and type names."""
