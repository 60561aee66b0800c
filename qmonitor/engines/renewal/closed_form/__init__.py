"""A dense, uniform lattice in a quadratic potential, where all is closed form."""
