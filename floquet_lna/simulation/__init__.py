"""Exact stochastic simulation. Independent of the orbit layer."""
