"""Systems of linear equations and of grouped logits."""
