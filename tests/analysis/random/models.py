"""Draws small epidemic models: hosts, an environment, regimes, an infection and noise.

The parts are chosen to sit where an analysis may assume too much: centres, cycles, several stable
states, noise with a zero, regimes that are left for good, and rates with kinks and windows.
"""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Sketch:
    """A model as plain lists. Each expression is Python too, once `^` is `**`."""

    rng: np.random.Generator
    parts: list = field(default_factory=list)
    switches: dict = field(default_factory=dict)
    regimes: int = 1
    stratonovich: bool = False
    parameters: dict = field(default_factory=dict)
    compartments: dict = field(default_factory=dict)
    variables: dict = field(default_factory=dict)
    infected: list = field(default_factory=list)
    # Each is (source, target, rate), and a noise has its motion first. A drift has no arrow.
    flows: list = field(default_factory=list)
    drifts: dict = field(default_factory=dict)
    noises: list = field(default_factory=list)

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 2)

    def chance(self, share):
        return self.rng.random() < share

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def param(self, low, high, varies=0.3):
        """The name of a new parameter, which may differ between the regimes."""
        name, count = f"p{len(self.parameters)}", self.regimes if self.chance(varies) else 1
        self.parameters[name] = [self.number(low, high) for _ in range(count)]
        return name

    def text(self):
        lines = [f"# {', '.join(self.parts)}", *["calculus stratonovich"] * self.stratonovich]
        if self.regimes > 1:
            lines.append("regimes " + ", ".join(f"r{n}" for n in range(self.regimes)))
        lines += [f"switch r{a} -> r{b} @ {rate}" for (a, b), rate in self.switches.items()]
        for name, values in self.parameters.items():
            each = ", ".join(f"r{n}: {value}" for n, value in enumerate(values))
            lines.append(f"param {name} = " + (f"{{{each}}}" if values[1:] else str(values[0])))
        lines += [f"compartment {x} = {value}" for x, value in self.compartments.items()]
        lines += [f"variable {x} = {value}" for x, value in self.variables.items()]
        lines.append("infected " + ", ".join(self.infected))
        lines += [f"flow {source} -> {target} @ {rate}" for source, target, rate in self.flows]
        lines += [f"drift {x} = {rate}" for x, rate in self.drifts.items()]
        for motion, source, target, size in self.noises:
            lines.append(f"noise {motion}: {f'{source} -> ' * bool(source)}{target} @ {size}")
        return "\n".join(lines) + "\n"


def draw(seed):
    """The model with this number."""
    m = Sketch(np.random.default_rng([seed, 20]))
    m.stratonovich = m.chance(0.12)
    for choices in (REGIMES, HOSTS):
        _add(m, m.pick(*choices))
    _add(m, m.pick(*HOST_NOISE))
    _add(m, m.pick(*ENVIRONMENTS))
    _add(m, m.pick(*INFECTIONS))
    return m


def _add(m, part):
    if part:
        m.parts.append(part.__name__)
        part(m)


def two_regimes(m):
    m.regimes, m.switches = 2, {(0, 1): m.number(0.2, 3), (1, 0): m.number(0.2, 3)}


def ring_of_regimes(m):
    m.regimes, m.switches = 3, {(n, (n + 1) % 3): m.number(0.3, 3) for n in range(3)}


def transient_regime(m):
    m.regimes, m.switches = 2, {(0, 1): m.number(0.15, 1)}


def inflow(m):
    m.compartments["S"] = m.number(0.1, 3)
    m.flows += [("", "S", m.param(0.3, 1.5)), ("S", "", f"{m.param(0.4, 1.2)}*S")]


def logistic(m):
    m.compartments["S"] = m.number(0.1, 3)
    m.drifts["S"] = f"{m.param(-0.2, 1.5)}*S - {m.param(0.4, 1.2)}*S^2"


def shared_capacity(m):
    m.compartments["S"] = m.number(0.1, 3)
    m.drifts["S"] = f"{m.param(-0.5, 1.5, 1)}*S*(1 - S)/(1 + S^2) - 0.5*max(S - 2, 0)^2"


def saturating_births(m):
    m.compartments["S"] = m.number(0.1, 3)
    m.flows += [("", "S", f"{m.param(0.5, 3)}*S/(1 + S)"), ("S", "", f"{m.param(0.4, 1)}*S")]


def allee(m):
    m.compartments["S"] = m.number(0.1, 2.5)
    m.drifts["S"] = f"{m.param(0.4, 1)}*S*(S - {m.param(0.3, 1)})*(2 - S)"


def closed_vaccination(m):
    m.compartments |= {"S": m.number(0.5, 2), "V": m.pick(0, m.number(0.1, 1))}
    give, wane = m.param(0.2, 1, 0.6), m.param(0.2, 1)
    if m.regimes > 1 and m.chance(0.5):
        m.parameters[give] = [m.number(0.2, 1)] + [0] * (m.regimes - 1)
    kind = m.pick("waning", "lasting", "reversible", "imitated")
    back = f" - {wane}*V" * (kind == "reversible")
    m.flows += [("S", "V", f"{give}*S{'*V' * (kind == 'imitated')}{back}")]
    m.flows += [("V", "S", f"{wane}*V")] * (kind in ("waning", "imitated"))


def open_vaccination(m):
    inflow(m)
    m.compartments["V"] = m.pick(0, m.number(0.1, 1))
    m.flows += [("S", "V", f"{m.param(0.1, 1)}*S"), ("V", "", f"{m.param(0.3, 1)}*V")]
    m.flows += [("V", "S", f"{m.param(0.1, 1)}*V")]


def predator(m):
    m.compartments |= {"S": m.number(0.5, 2), "V": m.number(0.3, 1.5)}
    kind = m.pick("centre", "damped", "saturating")
    eaten = f"{m.param(0.7, 1.5)}*S*V" + "/(1 + S)" * (kind == "saturating")
    m.drifts["S"] = f"{m.param(0.5, 1.2)}*S" + f"*(1 - S/{m.param(1, 4)})" * (kind != "centre")
    m.flows += [("S", "V", eaten), ("V", "", f"{m.param(0.3, 0.9)}*V")]


def competitor(m):
    m.compartments |= {"S": m.number(0.1, 1.5), "V": m.number(0.1, 1.5)}
    m.drifts["S"] = f"{m.param(0.6, 1.5)}*S*(1 - S - {m.param(0.2, 2)}*V)"
    m.drifts["V"] = f"{m.param(0.6, 1.5)}*V*(1 - V - {m.param(0.2, 2)}*S)"


def proportional_noise(m):
    for x in [x for x in m.compartments if x == "S" or m.chance(0.5)]:
        m.noises.append((m.pick("W", f"W{x}"), "", x, f"{m.param(0.1, 0.7)}*{x}"))


def strong_noise(m):
    m.noises.append(("WS", "", "S", f"{m.param(0.8, 2)}*S/(1 + S)"))


def noise_with_a_zero(m):
    m.noises.append(
        ("WS", "", "S", f"{m.param(0.3, 1.8)}*S*({m.pick(1, 1, 2, 0.6)} - S)/(1 + S^2)")
    )


def ornstein_uhlenbeck(m):
    m.variables["z"] = m.number(-1, 1)
    m.drifts["z"] = f"{m.param(0.5, 2)}*({m.param(-0.5, 0.8)} - z)"
    m.noises.append(("Wz", "", "z", m.param(0.2, 1.2)))


def double_well(m):
    m.variables["z"], m.drifts["z"] = m.number(-1.5, 1.5), f"z - z^3 + {m.param(-0.2, 0.2)}"
    zero = m.pick(-1, 0, 0.5, 1)
    size = m.pick(None, m.param(0.7, 1.2), f"{m.param(0.6, 1.2)}*(z - {zero})")
    m.noises += [("Wz", "", "z", size)] * bool(size)


def share(m):
    m.variables["z"] = m.number(0.1, 0.9)
    pull = m.pick(f"({m.param(0.3, 0.7)} - z)", f"z*(1 - z)*({m.param(-1, 1.5)} - z)")
    m.drifts["z"] = f"{m.param(1, 2)}*{pull}"
    m.noises.append(("Wz", "", "z", f"{m.param(0.3, 1.5)}*z*(1 - z)"))


def oscillator(m):
    m.variables |= {"z": m.number(0.3, 1), "y": m.number(-0.5, 0.5)}
    turn, kind = m.param(0.5, 2), m.pick("centre", "spiral", "cycle", "shaken")
    gain = {"centre": "0", "spiral": f"-{m.param(0.1, 1)}"}.get(kind)
    gain = gain or f"({m.param(-0.8, 0.8)} - z^2 - y^2)"
    m.drifts |= {"z": f"{gain}*z - {turn}*y", "y": f"{gain}*y + {turn}*z"}
    if kind == "shaken":
        size = m.param(0.5, 1.5)
        m.noises += [("Wz", "", "z", f"-{size}*y"), ("Wz", "", "y", f"{size}*z")]


def _contact(m):
    """A rate of contact for each case."""
    low = m.number(0.3, 1.2)
    hosts = m.pick(
        "S", "S", "S", "S/(1 + S)", "S^2/(1 + S)", "min(S, 1)", "S/(1 + I)",
        f"S*(3 if {low} < S < {low + 0.25:.2f} else 1)",
        *["(S + 0.3*V)", "S/(0.2 + S + V)"] * ("V" in m.compartments),
    )  # fmt: skip
    weather = m.pick(
        "exp(z/2)", "z^2", "(0.5 + z^2)", "abs(z)", "max(z, 0)", "(1 + tanh(2*z))",
        f"(4 if {low - 0.6:.2f} < z < {low - 0.45:.2f} else 0.5)",
    )  # fmt: skip
    if m.variables:
        hosts = m.pick(weather, f"{hosts}*{weather}")
    return f"{m.param(0.3, 2, 0.6)}*{hosts}"


def _infected(m, *names):
    m.infected += names
    m.compartments |= dict.fromkeys(names, 1e-9)


def one_class(m):
    _infected(m, "I")
    contact, removal = _contact(m), m.param(0.3, 1.2)
    if m.chance(0.3):
        m.drifts["I"] = f"{contact}*I - {removal}*I"
    else:
        m.flows += [("S", "I", f"{contact}*I"), ("I", m.pick("", "S"), f"{removal}*I")]
    if m.chance(0.2):
        m.flows.append(("I", "", f"min({m.param(0.1, 0.6)}*I, 0.1)"))
    if m.chance(0.6):
        size = m.param(0.1, 0.8)
        m.noises.append(
            m.pick(("W", "", "I", f"{size}*I"), ("WI", "S", "I", f"{size}*S*I/(1 + S)"))
        )


def latent(m):
    _infected(m, "E", "I")
    m.flows += [("S", "E", f"{_contact(m)}*I"), ("E", "I", f"{m.param(0.4, 2, 0.1)}*E")]
    m.flows += [("I", "", f"{m.param(0.3, 1.2, 0.1)}*I")]
    if m.chance(0.4):
        size = m.param(0.1, 0.8)
        m.noises += [("W", "", x, f"{size}*{x}") for x in m.pick("EI", "EI", "I")]


def two_strains(m):
    one_class(m)
    _infected(m, "J")
    m.flows += [("S", "J", f"{_contact(m)}*J"), ("J", "", f"{m.param(0.3, 1.2)}*J")]


def breeding_carriers(m):
    one_class(m)
    _infected(m, "C")
    m.flows += [("I", "C", "0.2*I"), ("C", "", f"({m.param(0.1, 0.6)} - {m.param(0, 0.6)})*C")]


REGIMES = [None] * 5 + [two_regimes] * 2 + [ring_of_regimes, transient_regime]
HOSTS = [inflow, inflow, logistic, shared_capacity, saturating_births, allee, closed_vaccination]
HOSTS += [closed_vaccination, open_vaccination, predator, competitor]
HOST_NOISE = [None] * 3 + [proportional_noise] * 2 + [strong_noise, noise_with_a_zero]
ENVIRONMENTS = [None] * 5 + [ornstein_uhlenbeck, double_well, share, oscillator]
INFECTIONS = [one_class] * 5 + [latent, two_strains, breeding_carriers]
