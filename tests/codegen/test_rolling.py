"""Table-driven kernels, run as plain Python, against NumPy on the same expressions."""

import numpy as np
import pytest

from compartc.codegen.graph import Graph
from compartc.codegen.printing import indented, numpy_function
from compartc.codegen.rolling import Places, Rolled
from compartc.runtime.native.layout import LANES, STRIDE
from compartc.runtime.program import execute

ROWS = 80


def random_part(graph, rng):
    """Families of like expressions, which read each other, and overwrite rows that others read."""
    op, k = graph.apply, [graph.constant(f"k{n}") for n in range(5)]
    forms = [
        lambda a, b, c: a * b + c,
        lambda a, b, c: a - b * k[rng.integers(5)],
        lambda a, b, c: op("exp", -(k[0] * op("square", a))) * b,
        lambda a, b, c: op("sin", a + k[rng.integers(2)]),
        lambda a, b, c: op("where", op("<", a, b), c, k[1]),
        lambda a, b, c: a / (1 + op("square", b)),
    ]
    nodes = [graph.input(f"x[{n}]", "x") for n in range(ROWS)]
    for form in rng.choice(forms, 8):
        older = nodes if rng.random() < 0.5 else nodes.copy()
        for _ in range(rng.choice([2, 20, 90])):
            nodes.append(form(*rng.choice(older, 3)))
    # A factor that a whole run shares, until the run's own last result takes its place.
    factor = nodes[-1]
    for n in range(60):
        nodes.append(op("fmax", factor, nodes[n]) * 0.9)
        factor = nodes[-1] if n % 20 == 19 else factor
    chosen = [*rng.choice(nodes, ROWS - 3), nodes[0], k[2], graph.sum(nodes[-60:])]
    return {
        int(row) * STRIDE: node for row, node in zip(rng.permutation(ROWS), chosen, strict=True)
    }


@pytest.mark.parametrize("scalars", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_a_lone_lane_and_a_block_both_give_the_expressions(seed, scalars):
    graph, rng = Graph(), np.random.default_rng(seed)
    parts = [random_part(graph, rng) for _ in range(2)]
    rolled = Rolled(parts, scalars)
    constants = {node: n for n, node in enumerate(dict.fromkeys(rolled.constants))}
    spare = [ROWS + len(constants)]

    def row(node):
        return STRIDE * (int(node.key[2:-1]) if node.varying else ROWS + constants[node])

    def spare_row(number):
        spare.append(spare[0] + number)
        return STRIDE * spare[-1]

    table = [0] * 3
    body = rolled.body(table, Places(row, constants.get if scalars else None, spare_row))
    kernel = run("\n".join(["def f(w, c, table, first, end, part):", *indented(body)]))
    values = {f"k{n}": rng.uniform(0.5, 1) for n in range(5)}
    c = np.array(run(numpy_function("f", "v", list(constants), ""))(values))
    start = rng.uniform(-1, 1, (max(spare) + 1, STRIDE))
    start[ROWS : spare[0]] = c[:, None]
    for number, part in enumerate(parts):
        results = run(numpy_function("f", "v, x", list(part.values()), ""))(values, start)
        for first, end in [(0, 1), (LANES - 1, LANES), (5, 8)]:
            w, expected = start.copy(), start.copy()
            for offset, result in zip(part, results, strict=True):
                expected[offset // STRIDE, first:end] = np.broadcast_to(result, STRIDE)[first:end]
            kernel(w.reshape(-1), c, table, first, end, number)
            np.testing.assert_allclose(w[: spare[0]], expected[: spare[0]], rtol=1e-9, atol=1e-12)


def run(source):
    return execute(source, "test")["f"]
