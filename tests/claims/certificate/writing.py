"""Writes certificates from formulas in Python's syntax."""

import ast


def written(formula):
    """The certificate's form of a formula. A list is in that form already."""

    def walk(node):
        match node:
            case ast.BinOp(op=ast.Pow()):
                exponent = ast.unparse(node.right).replace(" ", "")
                return ["^", walk(node.left), exponent]
            case ast.BinOp(op=op):
                a, b = walk(node.left), walk(node.right)
                b = {ast.Sub: ["*", "-1", b], ast.Div: ["^", b, "-1"]}.get(type(op), b)
                return ["+" if isinstance(op, ast.Add | ast.Sub) else "*", a, b]
            case ast.UnaryOp():
                return ["*", "-1", walk(node.operand)]
            case ast.Call():
                return [node.func.id, *map(walk, node.args)]
        return ast.unparse(node)

    return walk(ast.parse(formula, mode="eval").body) if isinstance(formula, str) else formula


def total(names):
    return dict.fromkeys(names, "1")


def regime(noise=(), correlation=(), **drift):
    return {
        "drift": {x: written(f) for x, f in drift.items()},
        "noise": [{x: written(g) for x, g in motion.items()} for motion in noise],
        "correlation": list(correlation),
    }


def certificate(*regimes, infected="I", order="3", blocks=None, bounds=(), weights=None, **moments):
    """Names are single letters, and `x` and `y` are drivers. One total holds all compartments."""
    drivers = [x for x in regimes[0]["drift"] if x in "xy"]
    amounts = [x for x in regimes[0]["drift"] if x not in drivers]
    kept = total(x for x in amounts if x not in moments.get("ignored", ()))
    totals = [{"total": kept, "order": order, "weights": ["1"] * len(regimes)}]
    return {
        "equations": {
            "compartments": amounts,
            "drivers": drivers,
            "infected": list(infected),
            "regimes": list(regimes),
            "switching": [["1"] * len(regimes) for _ in regimes],
        },
        "global": total(amounts),
        "moments": {"totals": totals} | moments,
        "blocks": list(map(list, blocks or [infected])),
        "bounds": list(bounds),
        "weights": weights or {},
    }


def bound(side, value, logs=None, pieces=None, count=1, **fields):
    """`logs` and `pieces` give each formula's weight, which is the same in all `count` regimes."""
    return {
        "block": 0,
        "side": side,
        "value": value,
        "logs": [{"weight": w, "of": written(f)} for f, w in (logs or {"I": "1"}).items()],
        "pieces": [
            {"weights": [w] * count, "function": written(f)} for f, w in (pieces or {}).items()
        ],
        "splits": [[] for _ in range(count)],
    } | fields


def multiplier(names, value, by, **fields):
    return [{"total": total(names), "value": value, "by": [written(by)]} | fields]


def conserved(*totals):
    return [{"total": total(names), "value": "1"} for names in totals]


def sir(noise=({"S": "S/10"}, {"I": "I/5"}), correlation=(), **drift):
    """With the default noise its threshold is 0.98, by the piece `2*S`."""
    return regime(noise, correlation, **{"S": "1 - S/2 - S*I", "I": "S*I - I"} | drift)


def changed(data, path, value):
    """A copy with the entry at a path, such as `bounds.0.side`, replaced."""
    first, _, rest = path.partition(".")
    key, data = int(first) if isinstance(data, list) else first, data.copy()
    data[key] = changed(data[key], rest, value) if rest else value
    return data
