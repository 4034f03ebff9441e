"""Linear models with instruments, and their specification tests."""
