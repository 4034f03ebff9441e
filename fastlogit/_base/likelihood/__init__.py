"""What all models with a compiled likelihood share."""
