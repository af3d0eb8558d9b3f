"""The time limit and the child process, as a library's user meets them."""

import pickle
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

import compartc
from compartc.claims import supervisor

MODEL = """
compartment x = 1
drift x = -x
claim slow: x > 0
claim quick: L(x) < 0
"""
# Run in the child, this stands for a solver that hangs on the first claim, on any machine.
HANG = """
import time
from compartc.claims.prover.forms import Decision
decide = Decision.decide
Decision.decide = lambda self: time.sleep(600) if self.claim.name == "slow" else decide(self)
"""
DECAY = "compartment x = 1\ndrift x = -x"


@pytest.fixture
def children(monkeypatch):
    """The processes that have been started, each with the hanging solver."""
    started = []

    class Recorded(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self)

    monkeypatch.setattr(supervisor.subprocess, "Popen", Recorded)
    monkeypatch.setattr(supervisor, "_START", HANG + supervisor._START)
    return started


def test_a_slow_claim_is_cut_off_and_the_next_is_decided(children):
    model = compartc.loads(MODEL)
    with ThreadPoolExecutor(1) as pool:
        verdicts = pool.submit(model.check, timeout=3).result()
    assert (verdicts["slow"].status, verdicts["slow"].method) == ("undecided", "timeout")
    assert verdicts["quick"].status == "proved"
    assert pickle.loads(pickle.dumps(verdicts)) == verdicts
    assert [child.poll() is not None for child in children] == [True, True]


def test_an_interrupt_leaves_no_process(children, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(supervisor.Child, "_next", interrupt)
    with pytest.raises(KeyboardInterrupt):
        compartc.loads(MODEL).check()
    assert [child.poll() is not None for child in children] == [True]


def test_the_child_ends_when_its_parent_goes_away(children):
    model = compartc.loads(MODEL)
    setup = supervisor.Setup(model.compilation.recipe, model.instance.settings, {})
    with supervisor.Child(setup) as child:
        next(child.run((0, 600), 600))
        children[0].stdin.close()
        assert children[0].wait(60) == 0


def test_a_script_with_no_main_guard_checks_a_built_module(cli, python, tmp_path):
    (tmp_path / "decay.compart").write_text(f"{DECAY}\nclaim falls: L(x) < 0")
    assert cli("build", "decay.compart", "-o", ".").exit_code == 0
    (tmp_path / "decay.compart").unlink()
    (tmp_path / "script.py").write_text("from decay import model\nprint(model.check())")
    assert python("script.py").stdout.count("falls: proved") == 1


def test_a_model_without_claims_starts_nothing(children):
    assert (compartc.loads(DECAY).check(), children) == ({}, [])


@pytest.mark.parametrize("timeout", [0, -1, float("nan"), "3", None])
def test_a_bad_timeout_is_refused(timeout):
    with pytest.raises(compartc.ModelError, match="positive number of seconds"):
        compartc.loads(DECAY).check(timeout=timeout)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("L(xx) < 0", "did you mean `x`"),
        ("quick: x > 0", "rename this one"),
        ("x > 0\nparam a = 1", "give each by itself"),
        ("x", "compare two sides"),
    ],
)
def test_a_bad_claim_is_shown_in_its_own_text(text, words):
    with pytest.raises(compartc.ModelError, match=words) as caught:
        compartc.loads(MODEL).check(claims=[text])
    assert "<claim>" in str(caught.value)
