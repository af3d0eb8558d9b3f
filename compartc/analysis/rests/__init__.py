"""Verifies which states tend to a rest without infection, almost surely and from the start."""
