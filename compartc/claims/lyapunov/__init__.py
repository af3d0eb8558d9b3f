"""Lyapunov theorems: their hypotheses, their conclusions, and functions to suggest.

`V` is the function, and `LV` is the model's Itô generator applied to it. Start at `theorems`.
"""
