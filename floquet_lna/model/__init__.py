"""Reads a model into one immutable network. The only layer that touches libsbml, antimony or roadrunner."""
