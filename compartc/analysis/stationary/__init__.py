"""Exact means under the stationary law of the states without infection."""
