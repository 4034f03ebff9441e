"""Absorbed effects: which levels count, their normal equations, and fits that profile them out."""
