"""A free lattice that is endless in x, by Bloch's theorem."""
