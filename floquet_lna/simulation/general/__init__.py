"""Any network, one run at a time: a dependency graph and a sum tree, with events and rate rules."""
