"""Built modules and the cache, in new processes."""

import os
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

import compartc
from compartc.runtime.cache import folder
from compartc.runtime.engine.job import FIXED_STEP
from compartc.runtime.native.jit.loader import cache_key

TEXT = """
    model decay "\\" + __import__('os').abort() + '''"
    input level = steps("table.csv", "day", "level")
    param rate = 1 "''' \\ {0} %s"
    compartment X = 1
    flow X -> @ rate*level*X
    noise X @ 1e-9*X
""".replace('\\"', "\\'")
USE = """if True:
    import sys
    from decay import model
    print(round(float(model.using({"rate": 0.5}).simulate(1).X[0, -1]), 4))
    print(*sorted({"sympy", "lark", "numba"} & set(sys.modules)))
"""
SMALL = """if True:
    import compartc
    result = compartc.loads("variable X = 0\\ndrift X = 2").simulate(1, dt=0.5, scheme="euler")
    print(float(result.X[0, -1]))
"""


@pytest.fixture
def built(tmp_path):
    """A module, moved away from its model file and table."""
    source = tmp_path / "source"
    source.mkdir()
    (source / "table.csv").write_text("day,level\n0,2\n")
    (source / "m.compart").write_text(TEXT)
    path = Path(shutil.move(compartc.build(source / "m.compart", source), tmp_path))
    shutil.rmtree(source)
    return path


def test_a_built_module_needs_no_compiler(built, python):
    assert python("-c", USE).stdout == "0.3679\n\n"


def test_a_built_module_is_the_whole_model_and_keeps_text_as_text(built, python):
    script = "from decay import model; print(model.title); print(model.symbolic.drift[0])"
    assert python("-c", script).stdout == "\\' + __import__('os').abort() + '''\n-X*level*rate\n"


def test_a_module_from_another_version_rebuilds_itself(built, python):
    text = built.read_text().replace("'compiler': '", "'compiler': 'old")
    built.write_text(text.replace("def splitting_constants(v):", "def splitting_constants():"))
    assert python("-c", USE).stdout.startswith("0.3679")


def test_building_keeps_the_settings_and_spares_other_files(bundled, tmp_path, python):
    model = bundled("siqrs").using({"p": "1/3"}, hold="second")
    (tmp_path / "siqrs.py").write_text("mine = 1")
    with pytest.raises(compartc.ModelError, match="compartc did not write it"):
        compartc.build(model, tmp_path)
    (tmp_path / "siqrs.py").unlink()
    compartc.build(model, tmp_path)
    script = "from siqrs import model; print(model.regimes, 3*model.parameters['p'])"
    assert python("-c", script).stdout == "('second',) 1.0\n"


def test_a_cache_that_is_shared_killed_and_damaged(tmp_path, python):
    cache = tmp_path / "cache"
    # The shared routine is stored like any entry, and would take each process seconds to compile.
    assert python("-c", SMALL).stdout == "2.0\n"
    routine = Path("machine", cache_key(FIXED_STEP.name))
    (cache / "machine").mkdir(parents=True)
    shutil.copy(folder() / routine, cache / routine)
    environment = os.environ | {"COMPARTC_CACHE": str(cache), "PYTHONHASHSEED": "1"}
    racers = [
        subprocess.Popen([sys.executable, "-c", SMALL], env=environment, stdout=-1, text=True)
        for _ in range(4)
    ]
    while not list(cache.glob("source/*")) and racers[0].poll() is None:
        time.sleep(0.01)
    racers[0].kill()
    assert [racer.communicate(timeout=300)[0] for racer in racers][1:] == ["2.0\n"] * 3

    entries = sorted({*cache.glob("*/[0-9a-f]*")} - {cache / routine})
    assert {entry.parent.name for entry in entries} == {"machine", "parser", "source"}
    whole = [entry.read_bytes() for entry in entries]
    for n, (entry, data) in enumerate(zip(entries, whole, strict=True)):
        entry.write_bytes(data[: len(data) // 2] if n % 2 else data[:-9] + b"damaged!!")
    assert python("-c", SMALL, COMPARTC_CACHE=cache, PYTHONHASHSEED=4).stdout == "2.0\n"
    for entry, data in zip(entries, whole, strict=True):
        # Lark numbers its states in an order that varies.
        is_mended = entry.parent.name == "parser" and not entry.read_bytes().endswith(b"damaged!!")
        assert entry.read_bytes() == data or (is_mended and entry.stat().st_size > len(data) // 2)


def test_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("COMPARTC_CACHE", str(tmp_path / "file" / "cache"))
    model = compartc.loads("variable X = 0\ndrift X = 2.125*t")
    assert model.simulate(2).X[0, -1] == pytest.approx(4.25)


def test_the_cache_key_refuses_a_folder_that_is_gone():
    from compartc.runtime.cache import fingerprint

    assert fingerprint("syntax") != fingerprint("system")
    with pytest.raises(FileNotFoundError, match="renamed"):
        fingerprint("syntax", "renamed")


def test_the_cache_key_follows_the_source_and_not_the_checkout(tmp_path, monkeypatch):
    from compartc.runtime import cache

    key = partial(cache.fingerprint.__wrapped__, "syntax", "compiler.py")
    expected, copy = key(), tmp_path / "compartc"
    shutil.copytree(Path(compartc.__file__).parent, copy, ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(cache, "_PACKAGE", copy)
    for path in [*copy.rglob("*.py"), *copy.rglob("*.lark")]:
        path.write_bytes(b"\r\n".join([*path.read_bytes().splitlines(), b""]))
    (copy / "syntax" / ".ipynb_checkpoints").mkdir()
    for stray in ("._tree.py", ".#tree.py", "tree (1).py", "tree.py~", ".ipynb_checkpoints/a.py"):
        (copy / "syntax" / stray).write_bytes(b"stray")
    assert key() == expected
    with (copy / "syntax" / "grammar.lark").open("ab") as file:
        file.write(b"// edited")
    assert key() != expected


def test_numba_settings_neither_stop_a_build_nor_reach_the_cache(tmp_path, python):
    script = """if True:
        import compartc
        model = compartc.loads("compartment X = 9\\nflow X -> @ min(X, 3)\\nnoise X @ 0.1*tanh(X)")
        print(float(model.simulate(1, dt=0.5, scheme="euler", seed=1).X[0, -1]))
        import numba
        print(numba.njit(lambda: 1).__class__.__name__)
    """
    settings = dict.fromkeys(["DISABLE_JIT", "BOUNDSCHECK", "DEBUGINFO", "DEBUG_JIT"], 1)
    settings |= {"OPT": 0, "CPU_NAME": "generic", "LOOP_VECTORIZE": 0, "NUM_THREADS": 1}
    environment = {f"NUMBA_{name}": value for name, value in settings.items()}
    # These two hash seeds put numba's options in different orders, which must not reach the code.
    environment["PYTHONHASHSEED"] = 4
    plain = python("-c", script, COMPARTC_CACHE=tmp_path / "plain", PYTHONHASHSEED=1)
    other = python("-c", script, COMPARTC_CACHE=tmp_path / "other", **environment)
    # The user's own functions are still left uncompiled.
    assert other.stdout == plain.stdout.replace("CPUDispatcher", "function"), other.stderr
    first, second = (
        {entry.name: entry.read_bytes() for entry in (tmp_path / name / "machine").iterdir()}
        for name in ("plain", "other")
    )
    assert first and first == second
