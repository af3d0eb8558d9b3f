"""Dynkin's formula, by simulation: `V(X(T)) - V(X(0)) - integral of LV` has mean zero."""

import numpy as np
import pytest
import sympy as sp

import compartc
from compartc.claims.core.statement import Context, Statement
from compartc.system.system import TIME, Claim

MODEL = """
regimes calm, wild
switch calm -> wild @ 2
switch wild -> calm @ 1
param r = {calm: 1, wild: -0.5}, s = {calm: 0.3, wild: 0.7}, c = {calm: 1, wild: 3}
compartment x = 1, y = 2
drift x = x*(r - 0.3*y), y = 1 - y + 0.5*x
noise A: x @ s*x
noise B: y @ 0.5*y
correlate A, B @ 0.6
let V = c*x*y*exp(-t) + y - c*log(x)
"""
# The root's argument is negative for much of the time, and the noise is then zero.
ROOTED = MODEL.replace("0.5*y\n", "y*sqrt(2 - y)\n").replace("+ y - c", "+ y^2 - c")


@pytest.mark.parametrize(
    "text", [MODEL, f"{MODEL}calculus stratonovich", ROOTED], ids=["ito", "stratonovich", "root"]
)
def test_the_generator_of_claims_obeys_dynkins_formula(text, quiet):
    model = compartc.loads(text)
    paths = model.simulate(1, dt=0.005, paths=20_000, seed=1)
    statement = Statement(Context(model.compilation, model.instance, {}), Claim("", "everywhere"))

    def along_paths(text):
        expression, _ = model.compilation.read(text)
        arguments = paths.x.values, paths.y.values, paths.time.values
        symbols = [*model.compilation.system.symbols, TIME]
        functions = [sp.lambdify(symbols, statement.value(expression, n)) for n in (0, 1)]
        with np.errstate(invalid="ignore"):
            values = [function(*arguments) for function in functions]
        return np.choose(paths.regime.values.astype(int), values)

    function = along_paths("V")
    gaps = function[:, -1] - function[:, 0] - np.trapezoid(along_paths("L(V)"), paths.time.values)
    error = gaps.std() / np.sqrt(len(gaps))
    assert abs(gaps.mean()) < 4 * error
    # The smallest part of LV, the term of the correlation, has an integral of over 0.15.
    assert 4 * error < 0.15
