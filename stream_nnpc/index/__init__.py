"""L1 distances, and the reservoir with its nearest-neighbour graph."""
