"""Seconds from the start of a process to its first result and its exit."""

import compileall
import io
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks.measure import MODELS, Row, process_time

REPEATS = 5
FIRST = "import sys, compartc; compartc.load(sys.argv[1]).simulate(1, scheme=sys.argv[2])"
BUILT = "from staged_hiv import model; model.simulate(1)"
MODEL, OTHER = MODELS / "staged_hiv.compart", MODELS / "siqrs.compart"
# The last release that sent every kernel through numba.
EARLIER = "0252f2d"


def installed(folder: Path) -> list[Path]:
    """Copies of this code and, if git has it, of `EARLIER`, with bytecode as pip leaves it."""
    trees = [folder / "now"]
    shutil.copytree(MODELS.parent / "compartc", trees[0] / "compartc")
    try:
        command = ["git", "archive", EARLIER, "compartc"]
        archive = subprocess.run(command, cwd=MODELS.parent, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        print(f"  git does not have {EARLIER}, so nothing is compared with it")
    else:
        trees.append(folder / "earlier")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(trees[1], filter="data")
    for tree in trees:
        compileall.compile_dir(tree, quiet=1)
    return trees


def first_result(tree: Path, model: Path, scheme: str, cache: str, start: str = "") -> float:
    """The seconds with a cache that starts empty, or as a copy of another."""
    shutil.rmtree(tree / cache, ignore_errors=True)
    if start:
        shutil.copytree(tree / start, tree / cache)
    return process_time("-c", FIRST, model, scheme, cache=tree / cache, folder=tree)


def rows():
    with tempfile.TemporaryDirectory() as name:
        trees = installed(Path(name))
        now = trees[0]
        for scheme in ("milstein", "auto", "ode"):
            fresh = min(first_result(now, MODEL, scheme, "new") for _ in range(3))
            limit = None if scheme == "ode" else 8
            yield Row(f"a new model, empty cache, {scheme}", fresh, "s", at_most=limit)
            for tree in trees:
                first_result(tree, OTHER, scheme, "used")
            turns = [
                [first_result(tree, MODEL, scheme, "new", "used") for tree in trees]
                for _ in range(REPEATS)
            ]
            later, *earlier = map(min, zip(*turns, strict=True))
            yield Row(f"a new model, after another, {scheme}", later, "s", at_most=4)
            for seconds in earlier:
                yield Row(f"  as a share of what {EARLIER} takes", later / seconds, "", at_most=0.5)

        def best(*arguments):
            return min(process_time(*arguments, cache=now / "used", folder=now) for _ in range(3))

        process_time("-m", "compartc", "build", MODEL, "-o", now, cache=now / "used", folder=now)
        yield Row("a built module", best("-c", BUILT), "s", at_most=2)
        yield Row("compartc --help", best("-m", "compartc", "--help"), "s", at_most=0.5)
