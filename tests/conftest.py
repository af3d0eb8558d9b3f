import gc
import os
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

import compartc
from compartc.errors import Span

ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run random batches at full size")


def pytest_configure(config):
    """Keep the tests out of the user's cache. Set COMPARTC_CACHE to reuse one between runs."""
    if "COMPARTC_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="compartc-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["COMPARTC_CACHE"] = folder.name
    os.environ["MPLBACKEND"] = "Agg"
    os.environ["PYTHONPATH"] = str(ROOT)
    # The tests already use every core, and idle threads of linear algebra spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spare the collector its search through all that has been imported."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def thorough(request):
    """Whether this is `make thorough`, which has time for more."""
    return request.config.getoption("--thorough")


@pytest.fixture(scope="session")
def bundled():
    """A bundled model, by name."""
    return cache(lambda name: compartc.load(ROOT / "models" / f"{name}.compart"))


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder. The result has `exit_code`."""
    from typer.testing import CliRunner

    from compartc.cli import app

    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(
        app, list(map(str, arguments)), catch_exceptions=False
    )


@pytest.fixture
def python(tmp_path):
    """Runs a new Python process in an empty folder, with more environment variables if given."""

    def run(*arguments, **environment):
        return subprocess.run(
            [sys.executable, *map(str, arguments)], cwd=tmp_path, text=True, capture_output=True,
            env=os.environ | {name: str(value) for name, value in environment.items()}, timeout=300,
        )  # fmt: skip

    return run


@pytest.fixture
def quiet():
    """For tests that take large steps or leave the orthant on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", compartc.CompartcWarning)
        yield


@pytest.fixture
def made_up_feature(monkeypatch):
    """Gives each model whose text has `# teleportation` in it a feature that no stage knows."""
    from compartc.calculus import features

    known = features.features_of

    def with_teleportation(terms):
        start = terms.system.source.text.find("# teleportation")
        return known(terms) | ({"teleportation": Span(start, start + 15)} if start >= 0 else {})

    monkeypatch.setattr(features, "features_of", with_teleportation)
