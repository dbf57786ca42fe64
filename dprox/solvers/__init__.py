"""Minimise at a fixed λ, and certify the answer with a duality gap."""
