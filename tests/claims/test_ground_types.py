"""With python-flint or gmpy2 installed, SymPy's rationals are not made of Python's integers."""

from fractions import Fraction
from types import SimpleNamespace

import pytest
from sympy.polys.matrices import DomainMatrix

from compartc.claims.core.linalg import basic_solution

CHECK = """
import compartc
from sympy.external.gmpy import GROUND_TYPES
print(GROUND_TYPES, compartc.load(compartc.bundled()["siqrs"]).check(timeout=200)["moments"].status)
"""


class Foreign:
    """Like flint's integers, it converts to `int` and is no `numbers.Rational`."""

    def __init__(self, value):
        self.value = int(value)

    def __int__(self):
        return self.value


def test_weights_are_read_from_any_kind_of_integer(monkeypatch):
    entries = DomainMatrix.to_dok

    def foreign(matrix):
        return {
            place: SimpleNamespace(
                numerator=Foreign(q.numerator), denominator=Foreign(q.denominator)
            )
            for place, q in entries(matrix).items()
        }

    monkeypatch.setattr(DomainMatrix, "to_dok", foreign)
    assert basic_solution([{"x": 3}], {"side": {"x": 2}}) == [{"side": Fraction(2, 3)}]


@pytest.mark.parametrize(("module", "types"), [("flint", "flint"), ("gmpy2", "gmpy")])
def test_a_bundled_claim_is_proved_with_other_ground_types(python, module, types):
    if python("-c", f"import {module}").returncode:
        pytest.skip(f"{module} is not installed")
    done = python("-c", CHECK, SYMPY_GROUND_TYPES=types)
    assert done.stdout.split() == [types, "proved"], done.stderr
