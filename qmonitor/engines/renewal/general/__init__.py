"""Any projectors in any potential, from H_eff in the builder's space."""
