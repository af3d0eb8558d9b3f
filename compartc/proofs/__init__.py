"""Theorems about a model, found by search and accepted by the checker of certificates."""
