"""Looks for a certificate. It may be inexact, since only the checker decides what is proved."""
