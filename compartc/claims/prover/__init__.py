"""The methods that decide an inequality on a region, and the order in which they are tried.

Start at `forms`, which splits a claim into cases, and `portfolio`, which tries the methods on each.
"""
