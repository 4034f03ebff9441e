"""Saved fits. docs/saved-format.md describes the format.

An object becomes a tree of tagged records (`records`, `schema`), the tree becomes JSON and arrays
(`values`), and those go into a file (`archive`) or a pickle. `format1` turns the state that
format 1 held into the same tree.
"""
