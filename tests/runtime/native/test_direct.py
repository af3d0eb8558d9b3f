"""Kernels that are translated without numba, against Python's own reading of the same text."""

import importlib.util
import math

import numpy as np
import pytest

from compartc.runtime.native.jit import direct, loader
from compartc.runtime.native.jit.kernel_source import source_of
from compartc.runtime.program import PRELUDE, execute

HEAD = "@kernel\ndef k(w, c, table, first, end, part):"
BODY = """
    at, total = table[0], 0.0
    while at < table[1]:
        if table[at] == 0:
            a = c[1]
            total = total - a
        elif table[at] & 1:
            a = table[at] * 2 - 1
            total += a / 2
        else:
            pass
        at += 1
    old, new = 1.0, 2.0
    for n in range(part):
        old, new = new, old + new
    for lane in range(first, end):
        x = w[lane]
        is_odd = (x != x) | (x >= inf) ^ (x < -1)
        w[8 + lane] = where(is_odd, -x, total) + (x > 0) * old
        w[16 + lane] = where(logical_not(x <= 0.5), nan, maximum(x, -2 * c[0]))
        w[24 + lane] = (x == 0.5) & (lane > 1)
        w[32 + lane] = int(c[1] * -3) + lane + (3 - lane >> 1)
"""


def both_ways(kernel, part):
    w, c, table = np.zeros(40), np.array([0.25, 1.5]), np.array([2, 6, 0, 3, 4, 5])
    w[:8] = [9, math.nan, 0.5, -3, math.inf, -0.75, 2, 9]
    expected = w.copy()
    kernel(expected, c, table, 1, 7, part)
    run = loader.call_kernel(loader.kernel_address(kernel))
    run(w.ctypes.data, c.ctypes.data, table.ctypes.data, 1, 7, part)
    return w, expected


@pytest.mark.parametrize("part", [0, 5])
def test_a_kernel_means_what_python_means(part):
    kernel = execute(HEAD + BODY, "test")["k"]
    assert direct.translate(source_of(kernel), kernel.__globals__)
    np.testing.assert_array_equal(*both_ways(kernel, part))


@pytest.mark.parametrize(
    "body",
    [
        "w[0] = part // 2",
        "x = 1\nfor n in range(part): x = x * 0.5\nw[0] = x",
        "if part: inf = 1\nelse: inf = 0.5\nw[0] = inf",
    ],
)
def test_what_is_not_covered_is_left_to_numba(body):
    kernel = execute(f"{HEAD}\n{body}".replace("\n", "\n ").replace(" def", "def"), "test")["k"]
    with pytest.raises(direct.Untranslatable):
        direct.translate(source_of(kernel), kernel.__globals__)
    np.testing.assert_array_equal(*both_ways(kernel, 3))


def test_a_file_that_changed_after_its_import_is_not_read(tmp_path):
    path = tmp_path / "built.py"
    path.write_text(f"{PRELUDE}\n{HEAD}\n    w[0] = 1.5\n")
    spec = importlib.util.spec_from_file_location("built", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    assert "1.5" in source_of(module.k)
    path.write_text(f"{PRELUDE}\n{HEAD}\n    w[0] = 2.75\n")
    assert both_ways(module.k, 0)[0][0] == 1.5
