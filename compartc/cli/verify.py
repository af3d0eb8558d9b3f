"""`compartc verify`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from compartc.cli import common
from compartc.cli.prove import AsJson, Timeout, show
from compartc.errors import ModelError, listing

if TYPE_CHECKING:
    from compartc.proofs import Proof


def verify(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="What `prove -o` wrote.", show_default=False)
    ],
    timeout: Timeout = 120,
    as_json: AsJson = False,
) -> None:
    """Check a certificate, and print what it proves.

    The exit status is 1 if it does not hold.
    """
    from compartc import proofs

    try:
        proof = proofs.verify(file, timeout=timeout)
    except ModelError as error:
        if error.code != "E402":
            raise
        common.say(str(error), err=True)
        if as_json:
            common.say(json.dumps({"error": error.diagnostics[0].message}, indent=2))
        raise typer.Exit(common.FAILED) from None
    if not as_json:
        common.say(f"`{file}` holds for the model's text in it{_changes(proof)}.\n")
    show(proof, as_json)


def _changes(proof: "Proof") -> str:
    """What sets the certificate's model apart from its text, which a reader might overlook."""
    from compartc.proofs.stored import model_of

    recipe, settings = model_of(proof.certificate or {})
    changed = [*recipe.consts, *settings.values]
    phrases = {
        f"in the scenario `{settings.scenario}`": settings.scenario,
        f"with `{settings.hold}` held": settings.hold,
        f"with other values of {listing(changed)}": changed,
    }
    return "".join(f", {phrase}" for phrase, applies in phrases.items() if applies)
