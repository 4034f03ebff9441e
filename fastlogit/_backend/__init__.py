"""`accelerate`: the peers' own classes, with their loops over rows on our kernels."""
