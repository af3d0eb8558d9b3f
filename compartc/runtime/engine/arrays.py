"""The arrays that methods take, put in the model's order if they come with labels."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from compartc.errors import fault
from compartc.runtime.info import initial_name
from compartc.runtime.labels import Axes, Dimension, Target, dimensions_of, each_once, plain_name
from compartc.runtime.program import Program
from compartc.runtime.settings import family_of, read_values

_PATH_NAMES = ("path", "paths", "sample")
_NOISE_NAMES = ("noise", "noises", "motion")
_STEP_NAMES = ("time", "t", "step", "steps", "n")


def ordered_states(program: Program, x: object) -> object:
    """A point, or points, with the states on the first axis and in their order."""
    info = program.info
    states = Target("the states", ("state", "states", "variable"), info.states)
    if isinstance(x, Mapping):
        return _by_name(program, states, x)
    heads = {name.partition("[")[0] for name in info.states}
    # The states of a lone family may be labelled by its indices.
    own = info.families[min(heads)].axes if len(heads) == 1 else ()
    dimensions = _dimensions("x", x, [info.states, *(axis.keys for axis in own)])
    for axis, dimension in enumerate(dimensions):
        if (labels := dimension.labels) and set(labels) & set(info.states):
            if not states.takes([name for name in labels if name not in _unread(program)]):
                raise states.mismatch("x", labels)
            return np.moveaxis(np.asarray(x), axis, 0)[[labels.index(s) for s in info.states]]
    named = [n for n, dimension in enumerate(dimensions) if dimension.name in states.names]
    first = named[0] if named else 0
    if not dimensions or (labels := dimensions[first].labels) is None:
        return np.moveaxis(np.asarray(x), first, 0) if dimensions else x
    if len(heads) > 1 or heads == set(info.states):
        raise states.mismatch("x", labels)
    return _by_name(program, states, {heads.pop(): x})


def ordered_increments(noises: tuple[str, ...], increments: object) -> object:
    """Increments on (path, step, noise), with the noises in their order."""
    dimensions = _dimensions("increments", increments, [noises])
    if len(dimensions) != 3:
        return increments
    roles: dict[int, int] = {}
    for axis, dimension in enumerate(dimensions):
        for role, names in enumerate((_PATH_NAMES, _STEP_NAMES, _NOISE_NAMES)):
            if dimension.name in names or (role == 2 and set(dimension.labels or ()) & {*noises}):
                roles.setdefault(role, axis)
    others = (axis for axis in range(3) if axis not in roles.values())
    order = [roles[role] if role in roles else next(others) for role in range(3)]
    if len(set(order)) < 3:
        remedy = "name them `path`, `step` and `noise`"
        raise fault("E301", "the dimensions of `increments` cannot be told apart", remedy=remedy)
    values, labels = np.asarray(increments).transpose(order), dimensions[order[2]].labels
    if labels is None:
        return values
    if not (target := Target("the noises", _NOISE_NAMES, noises)).takes(labels):
        raise target.mismatch("increments", labels)
    return values[..., [labels.index(noise) for noise in noises]]


def refuse_members(program: Program, name: str, swept: object) -> None:
    """Refuse to sweep over values that are labelled as a family's members, or as the regimes."""
    axes = [axis.keys for axis in family_of(program, name).axes]
    for labels in (each.labels for inner, _ in dimensions_of(swept, axes) for each in inner):
        if labels and any({*labels} == {*map(str, keys)} for keys in (*axes, program.info.regimes)):
            message = f"the values of `{name}` are labelled as one setting, not as a list to sweep"
            remedy = "set them with `using`, or pass `.to_numpy()` to try each value in turn"
            raise fault("E301", message, remedy=remedy)


def _unread(program: Program) -> set[str]:
    """What a row of a result holds besides the states."""
    outputs = (*program.info.outputs, *(name.partition("[")[0] for name in program.info.outputs))
    return {"path", "time", "regime", *outputs}


def _dimensions(name: str, value: object, axes: Axes) -> list[Dimension]:
    """One for each axis. The labels of several levels are joined, as a member's indices are."""
    dimensions = []
    for inner, keys in dimensions_of(value, axes):
        labels = [",".join(map(str, key)) for key in keys]
        each_once(name, labels)
        dimensions.append(inner[0] if len(inner) == 1 else Dimension(None, labels, len(labels)))
    return dimensions


def _by_name(program: Program, states: Target, point: Mapping[object, object]) -> list[object]:
    given = {plain_name(name): value for name, value in point.items()}
    given = {name: value for name, value in given.items() if name not in _unread(program)}
    known = {*states.keys, *(name.partition("[")[0] for name in states.keys)}
    if not known.issuperset(given):
        whole = [name for name in states.keys if name.partition("[")[0] in given]
        raise states.mismatch("x", [*whole, *(n for n in given if n not in known or "[" in n)])
    values = read_values(program, given, None)
    found = [name for name in states.keys if initial_name(name) in values]
    if len(found) < len(states.keys):
        raise states.mismatch("x", found)
    if any(isinstance(value, tuple) for value in values.values()):
        raise fault("E301", "`x` differs between the regimes", remedy="give one value for a state")
    return [values[initial_name(name)] for name in states.keys]
