"""The deterministic attractor: finding it, refining it, and its Floquet decomposition."""
