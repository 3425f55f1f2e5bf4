"""From a flat system to a sampled linear loop, its admissible set and its governor."""
