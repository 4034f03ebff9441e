"""Inference from each cluster's own scores and information: CR2, CR3 and the wild bootstrap."""
