from functools import cache
from pathlib import Path

import pytest

import compartc


@pytest.fixture(scope="session")
def named(bundled):
    """A bundled model or one of those here, as `name`, `name scenario` or `name hold=regime`."""

    @cache
    def find(label):
        name, _, variant = label.partition(" ")
        path = Path(__file__).with_name("models") / f"{name}.compart"
        model = compartc.load(path) if path.exists() else bundled(name)
        if variant.startswith("hold="):
            return model.using(hold=variant.removeprefix("hold="))
        return model.using(scenario=variant or None)

    return find
