"""Newton's method, constraints and bounds. It sees arrays, and knows nothing of data."""
