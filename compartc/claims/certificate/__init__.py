"""Checks a certificate. `docs/lemmas.md` states and proves all that it relies on.

It shares no code with the search, and uses only rationals and doubles that are rounded down.
"""
