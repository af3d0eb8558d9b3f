"""The parts of the search for bounds on a growth rate. `search/bounds.py` drives them."""
