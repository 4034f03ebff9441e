"""The parts of `fit_many`. Arrays have an axis of R samples first, or of a block of B."""
