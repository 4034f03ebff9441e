"""Newton's method, constraints and bounds. They work on arrays, and know nothing of data."""
