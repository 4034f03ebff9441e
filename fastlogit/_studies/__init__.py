"""Work that takes many fits: batches, simulations, selection and invariance checks."""
