"""Equilibria of a noise-free vector field, found numerically."""
