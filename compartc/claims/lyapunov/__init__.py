"""Lyapunov theorems: their hypotheses, their conclusions, and functions to suggest."""
