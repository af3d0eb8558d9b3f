"""The names under which older pickles look for their verdicts and suggestions."""

from compartc.claims.core.verdict import Counterexample, Suggestion, Verdict, Verdicts

__all__ = ["Counterexample", "Suggestion", "Verdict", "Verdicts"]
