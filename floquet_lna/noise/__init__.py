"""The linear noise approximation, and its estimates from simulation."""
