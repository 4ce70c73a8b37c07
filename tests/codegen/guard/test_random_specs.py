"""Models that nobody has written down build from their spec alone. AFFINERY_RANDOM_SPECS sets how many of each kind."""

import os
import random

import pytest

from affinery.codegen import compile_model
from affinery.codegen.guard.equations import check_equations
from affinery.codegen.guard.reference import Reference
from affinery.codegen.guard.report import Ledger, Promise
from affinery.codegen.guard.samples import default_sample
from affinery.codegen.guard.trial import Trial

ASKED = int(os.environ.get("AFFINERY_RANDOM_SPECS", 0))


class Writer:
    def __init__(self, seed):
        self.draw, self.parameters, self.shocks, self.initial = random.Random(seed), [], [], []

    def number(self, low, high, domain=None):
        """A new parameter, with its natural domain or, as a careless author would leave it, with none."""
        name, value = f"p{len(self.parameters)}", f"{self.draw.uniform(low, high):.3g}"
        bounded = domain and self.draw.random() < 0.7
        self.parameters.append(
            f'{name} = {{ value = {value}, domain = "{domain}" }}' if bounded else f"{name} = {value}"
        )
        return name

    def array(self, values, **keys):
        name = f"M{chr(ord('a') + len(self.parameters))}"
        entries = {"value": values, **{key: f'"{text}"' for key, text in keys.items()}}
        self.parameters.append(f"{name} = {{ {', '.join(f'{key} = {text}' for key, text in entries.items())} }}")
        return name

    def numbers(self, count, low, high):
        return [float(f"{self.draw.uniform(low, high):.3g}") for _ in range(count)]

    def vector(self, count, low, high, **keys):
        return self.array(self.numbers(count, low, high), **keys)

    def matrix(self, count, diagonal, others, structure=None):
        rows = [self.numbers(count, -others, others) for _ in range(count)]
        for i, row in enumerate(rows):
            row[i:] = [*self.numbers(1, *diagonal), *(0 if structure else x for x in row[i + 1 :])]
        return self.array(rows, **({"structure": structure} if structure else {}))

    def stepped(self, low, high, knots, top=10):
        name, knots = (
            f"S{chr(ord('a') + len(self.parameters))}",
            sorted(self.draw.sample(knots, self.draw.randint(1, 2))),
        )
        values = self.numbers(len(knots) + 1, low, high)
        self.parameters.append(f'{name} = {{ value = {values}, knots = {knots}, domain = "[0, {top}]" }}')
        return name

    def positive(self, low, high):
        return self.number(low, high, "[0, inf)")

    def pick(self, *choices):
        return self.draw.choice(choices)()

    def shock(self, law, discrete):
        name = f"e{len(self.shocks)}" if discrete else f"dW{len(self.shocks)}"
        self.shocks.append(f"{name} = {law}" if law.startswith("{") else f'{name} = "{law}"')
        return f"{name}[t+1]" if discrete else name

    def size(self, scale):
        def either(first, second):
            p = self.number(0.1, 0.9, "[0, 1]")
            return f"({p}, {first}), (1 - {p}, {second})"

        return self.pick(
            lambda: f"Normal({self.number(-scale, scale)}, {self.positive(scale / 3, scale)})",
            lambda: f"Exponential({self.positive(scale / 3, scale)})",
            lambda: f"Gamma({self.positive(0.5, 3)}, {self.positive(scale / 9, scale / 2)})",
            lambda: f"Discrete({either(self.number(0, scale), self.number(-scale, 0))})",
            lambda: f"Mixture({either(f'Normal(0, {scale})', f'Exponential({self.positive(scale / 3, scale)})')})",
        )

    def text(self, time, *lines):
        tables = {"parameters": self.parameters, "shocks": self.shocks, "initial": self.initial}
        return "\n".join(
            [f'time = "{time}"', *lines, *(f"[{key}]\n" + "\n".join(rows) for key, rows in tables.items())]
        )


def discrete(w):
    states, kernel = [], []
    for i in range(w.draw.choice([1, 1, 2, 3])):
        z, level = f"z{i}[t]", w.positive(0.001, 0.003)
        persistence = w.number(0.6, 0.99, "[0, 1]")
        mean = f"(1 - {persistence})*{level} + {persistence}*{z}" + (
            f" + {w.positive(0, 0.02)}*z{i - 1}[t]" if i else ""
        )
        w.initial.append(f'z{i} = "{level}"')
        kernel.append(z)
        kind = w.draw.choice(["normal", "root", "law", "compound", "gamma", "cgf"])
        if kind in ("normal", "root"):
            e = w.shock("Normal(0, 1)", True)
            risk = (
                f"({w.number(-0.1, 0)} + {w.number(-5, 5)}*{z})" if kind == "normal" else f"{w.number(-2, 0)}*sqrt({z})"
            )
            noise = w.positive(1e-4, 6e-4) if kind == "normal" else f"{w.positive(0.001, 0.006)}*sqrt({z})"
            states.append(f"{mean} + {noise}*{e}")
            kernel.append(f"({risk})^2/2 + {risk}*{e}")
            continue
        scale = w.positive(2e-5, 1e-4) if kind in ("gamma", "cgf") else ""
        if kind == "gamma":
            count = w.shock(f"Compound(Poisson({persistence}*{z}/{scale}), Exponential({scale}))", True)
            states.append(f"{count} + {w.shock(f'Gamma({w.positive(0.5, 3)}, {scale})', True)}")
        elif kind == "cgf":
            states.append(f"{mean} + " + w.shock(f'{{ cgf = "-log(1 - ({scale}*u)^2)" }}', True))
        else:
            law = w.size(5e-4) if kind == "law" else f"Compound(Poisson(0.1 + {w.positive(0, 30)}*{z}), {w.size(5e-4)})"
            states.append(f"{mean} + {w.shock(law, True)}")
        kernel.append(f"{w.number(-30, 0)}*(z{i}[t+1] - {z})/100")
    equations = [f"z{i}[t+1] = {rhs}" for i, rhs in enumerate(states)]
    return w.text("discrete", f"state = {equations}", f'kernel = "-log(m[t+1]) = {" + ".join(kernel)}"')


def continuous(w):
    states, rate, risks, gaussian, roots = [], [], [], [], []
    for i in range(w.draw.choice([1, 1, 2, 2, 3])):
        x, level, dW = f"x{i}", w.positive(0.005, 0.03), w.shock("Brownian", False)
        drift = f"{w.positive(0.05, 1.5)}*({level} - {x})"
        if i and w.draw.random() < 0.5 and roots:
            drift += f" + {w.positive(0, 0.2)}*{w.draw.choice(roots)}"
        kind = w.draw.choice(["normal", "normal", "root", "displaced"])
        root = {"normal": w.draw.choice(["1", *(f"sqrt(30*{v})" for v in roots)]), "root": f"sqrt({x})"}.get(kind)
        root = root or f"sqrt({x} + {w.positive(0, 0.02)})"
        if kind == "root":
            roots.append(x)
        if root == "1":
            drift += "".join(f" + {w.number(-0.2, 0.2)}*{y}" for y, _ in gaussian if w.draw.random() < 0.5)
            gaussian.append((x, dW))
        noise = w.positive(0.003, 0.015) if kind == "normal" else w.positive(0.02, 0.2)
        states.append(f"d{x} = ({drift})*dt + {noise}*{root}*{dW}")
        if w.draw.random() < 0.3:
            intensity = w.positive(0.1, 2) + (f" + {w.positive(0, 10)}*{roots[-1]}" if roots else "")
            size = w.size(0.005) if kind == "normal" else f"Exponential({w.positive(0.001, 0.01)})"
            states[-1] += f" + {w.shock(f'Jumps({intensity}, {size})', False)}"
        w.initial.append(f'{x} = "{level}"')
        rate.append(w.draw.choice([x, x, f"{w.number(0.3, 2)}*{x}"]))
        risks.append(f" - {w.number(-0.5, 0.2)}*{root}*{dW}" * w.draw.randint(0, 1))
    lines = [f"state = {states}", f'kernel = "dm/m = -({" + ".join(rate)})*dt{"".join(risks)}"']
    if len(gaussian) > 1:
        lines.append(f"correlations = {[[gaussian[0][1], gaussian[1][1], w.number(-0.9, 0.9, '[-1, 1]')]]}")
    return w.text("continuous", *lines)


def forward(w):
    lag = w.draw.random() < 0.4
    tau, terms, risks = "(n - 1)" if lag else "(T - t)", [], []

    def decay():
        return f"{w.number(0.7, 0.99, '(0, 1]')}^{tau}" if lag else f"exp(-{w.number(-0.05, 1)}*{tau})"

    def level():
        return w.number(1e-4, 4e-4) if lag else w.number(0.002, 0.01)

    for _ in range(w.draw.choice([1, 1, 2])):
        shock, risk = w.shock("Normal(0, 1)" if lag else "Brownian", lag), w.number(-0.2, 0.2)
        shape = w.pick(
            lambda: f"{level()}*{decay()}",
            lambda: f"({level()} + {level()}*{tau}/10)*{decay()}",
            lambda: f"({level()} - {level()}*{decay()})",
            lambda: f"({level()}*{decay()} + {level()}*{decay()})",
        )
        terms.append(f" + {shape}*{shock}")
        risks.append(f" + {risk}^2/2 + {risk}*{shock}" if lag else f" - {risk}*{shock}")
    equation = "f[t+1, n-1] = f[t, n] + drift" if lag else "df = drift*dt"
    kernel = "-log(m[t+1]) = r[t]" if lag else "dm/m = -r*dt"
    lines = f'forward = "{equation}{"".join(terms)}"', f'kernel = "{kernel}{"".join(risks)}"'
    return w.text("discrete" if lag else "continuous", *lines)


def vectors(w):
    k, lag = w.draw.choice([2, 3]), w.draw.random() < 0.5
    law = "Normal(0, 1)" if lag else "Brownian"
    e = w.shock(f'{{ law = "{law}", size = {k} }}', lag)
    scale = 3e-4 if lag else 6e-3
    Sigma, level = w.matrix(k, (scale, 2 * scale), scale / 2, "lower"), w.positive(5 * scale, 10 * scale)
    w.initial.append(f"X = {w.numbers(k, -scale, scale)}")
    X = "X[t]" if lag else "X"
    risk = f"inv({Sigma})*({w.vector(k, -scale / 10, scale / 10)} + {w.matrix(k, (-0.02, 0.02), 0.005)}*{X})"
    rate = f"{level} + {w.vector(k, 0.5, 1)}'*{X}"
    if lag:
        state = f"X[t+1] = {w.matrix(k, (0.8, 0.97), 0.01)}*X[t] + {Sigma}*{e}"
        kernel = f"-log(m[t+1]) = {rate} + risk'*risk/2 + risk'*{e}"
    else:
        state = f"dX = -{w.matrix(k, (0.1, 1), 0.05, w.draw.choice([None, 'lower']))}*X*dt + {Sigma}*{e}"
        kernel = f"dm/m = -({rate})*dt - risk'*{e}"
    lines = f'state = ["{state}"]', f'kernel = "{kernel}"', f'where = {{ risk = "{risk}" }}'
    return w.text("discrete" if lag else "continuous", *lines)


def regimes(w):
    k, lag = w.draw.choice([2, 2, 3]), w.draw.random() < 0.6
    rows = [[w.draw.randint(1, 12) / 128 for _ in range(k)] for _ in range(k)]
    for i, row in enumerate(rows):
        row[i] += int(lag) - sum(row)
    chain, e = w.array(rows), w.shock("Normal(0, 1)" if lag else "Brownian", lag)
    w.initial += [f"r = {0.004 if lag else 0.03}", f"s = {w.draw.randint(1, k)}"]
    if lag:
        s = w.draw.choice(["s[t]", "s[t+1]"])
        noise, risk = w.vector(k, 2e-4, 1e-3, domain="[0, inf)"), f"{w.vector(k, -0.1, 0)}[s[t]]"
        state = f"r[t+1] = {w.vector(k, 1e-4, 5e-4)}[{s}] + {w.number(0.85, 0.97, '[0, 1]')}*r[t] + {noise}[{s}]*{e}"
        kernel = f"-log(m[t+1]) = r[t] + {risk}^2/2 + {risk}*{e}"
    else:
        noise = w.vector(k, 0.005, 0.015, domain="[0, inf)")
        state = f"dr = {w.positive(0.1, 1)}*({w.vector(k, 0.01, 0.06)}[s] - r)*dt + {noise}[s]*{e}"
        kernel = f"dm/m = -r*dt - {w.vector(k, -0.3, 0)}[s]*{e}"
    lines = f'state = ["{state}"]', f'kernel = "{kernel}"', f'chains = {{ s = "{chain}" }}'
    return w.text("discrete" if lag else "continuous", *lines)


def squares(w):
    lag = w.draw.random() < 0.5
    e, risk = w.shock("Normal(0, 1)" if lag else "Brownian", lag), w.number(-0.1, 0.1)
    w.initial.append(f"x = {0.05 if lag else 0.15}")
    if lag:
        state = f"x[t+1] = {w.number(0, 0.002)} + {w.number(0.9, 0.98, '[0, 1]')}*x[t] + {w.positive(0.002, 0.005)}*{e}"
        kernel = f"-log(m[t+1]) = {w.positive(0, 0.001)} + x[t]^2 + {risk}^2/2 + {risk}*{e}"
    else:
        state = f"dx = {w.positive(0.1, 1)}*({w.number(0.1, 0.2)} - x)*dt + {w.positive(0.02, 0.08)}*{e}"
        kernel = f"dm/m = -({w.number(-0.01, 0.01)} + x^2)*dt - ({risk} + {w.number(-0.5, 0.5)}*x)*{e}"
    return w.text("discrete" if lag else "continuous", f'state = ["{state}"]', f'kernel = "{kernel}"')


def drivers(w):
    """A Lévy process, or jumps with marks."""

    def mark():
        w.shocks.append(f'Z = "{w.size(0.005)}"')
        return f"Z*{w.shock(f'Jumps({w.positive(0.2, 2)}, 1)', False)}"

    def levy(cgf):
        return w.shock(f'{{ cgf = "{cgf}" }}', False)

    jump = w.pick(
        mark,
        lambda: f"abs({w.shock(f'Jumps({w.positive(0.2, 2)}, Normal(0, {w.positive(0.002, 0.005)}))', False)})",
        lambda: w.shock(f"Jumps({w.positive(0.2, 2)}, -Exponential({w.positive(0.001, 0.004)}))", False),
        lambda: levy(f"-{w.positive(1, 4)}*log(1 - {w.positive(0.001, 0.004)}*u)"),
        lambda: levy(f"{w.positive(1, 4)}*(1 - sqrt(1 - ({w.positive(0.002, 0.005)}*u)^2))"),
    )
    dW = w.shock("Brownian", False)
    w.initial.append("r = 0.03")
    state = f"dr = {w.positive(0.2, 1)}*({w.positive(0.01, 0.03)} - r)*dt + {w.positive(0.004, 0.01)}*{dW} + {jump}"
    return w.text("continuous", f'state = ["{state}"]', f'kernel = "dm/m = -r*dt - {w.number(-0.3, 0)}*{dW}"')


def dependent_laws(w):
    scale = w.number(3e-5, 1e-4, "(0, inf)")
    count = w.shock(f"Poisson({w.number(0.8, 0.97, '[0, 1]')}*r[t]/{scale})", True)
    total = w.shock(f"Gamma({w.positive(0.5, 3)} + {count}, {scale})", True)
    events = w.shock(f"Binomial({w.draw.randint(2, 4)}, {w.number(0.05, 0.3, '[0, 1]')})", True)
    w.initial.append("r = 0.002")
    lines = (
        f'state = ["r[t+1] = {total} + 0.0001*{events}"]',
        f'kernel = "-log(m[t+1]) = r[t] + {w.number(-0.1, 0)}*{events}"',
    )
    return w.text("discrete", *lines)


def knots(w):
    """Steps in time, and in continuous time jumps on dates."""
    if w.draw.random() < 0.3:
        dates, e = [1, 6, 12, 30], w.shock("Normal(0, 1)", True)
        w.initial.append("r = 0.003")
        state = f"r[t+1] = 0.0001 + {w.stepped(0.9, 0.98, dates, 1)}*r[t] + {w.stepped(2e-4, 6e-4, dates, 0.01)}*{e}"
        return w.text("discrete", f'state = ["{state}"]', 'kernel = "-log(m[t+1]) = r[t]"')
    dates, dW = [0.25, 0.7, 1, 2, 5], w.shock("Brownian", False)
    noise = w.pick(lambda: w.stepped(0.004, 0.012, dates, 0.1), lambda: f"{w.stepped(0.03, 0.08, dates, 1)}*sqrt(r)")
    jump = w.shock(
        f'{{ law = "Exponential({w.positive(0.001, 0.003)})", dates = {sorted(w.draw.sample(dates, 2))} }}', False
    )
    w.initial.append("r = 0.03")
    state = f"dr = {w.stepped(0.1, 0.8, dates)}*({w.positive(0.02, 0.05)} - r)*dt + {noise}*{dW} + {jump}"
    return w.text("continuous", f'state = ["{state}"]', 'kernel = "dm/m = -r*dt"')


def shadow(w):
    dW = w.shock("Brownian", False)
    w.initial.append(f"x = {w.numbers(1, -0.01, 0.01)[0]}")
    rate = w.draw.choice(["max(x, {})", "min(max(x, {}), 0.05)"]).format(w.number(-0.005, 0.002))
    state = f"dx = {w.positive(0.1, 1)}*({w.number(0, 0.04)} - x)*dt + {w.positive(0.005, 0.02)}*{dW}"
    lines = "affine = false", f'state = ["{state}"]', f'kernel = "dm/m = -{rate}*dt - {w.number(-0.3, 0)}*{dW}"'
    return w.text("continuous", *lines)


KINDS = [discrete, continuous, forward, vectors, regimes, squares, drivers, dependent_laws, knots, shadow]


@pytest.mark.parametrize("seed", range(max(ASKED, 2)))
@pytest.mark.parametrize("kind", KINDS)
def test_the_witness_confirms_a_random_spec_s_equations(derivation_of, kind, seed):
    derivation, ledger = derivation_of(kind(Writer(seed))), Ledger()
    check_equations(Trial(dict, Promise(), Reference(derivation, default_sample(derivation.spec)), ledger, 0))
    assert ledger.witnessed >= 4
    assert ledger.notes == []


@pytest.mark.parametrize("seed", range(ASKED or 1))
@pytest.mark.parametrize("kind", KINDS if ASKED else [continuous])
def test_a_random_spec_passes_the_guard(tmp_path, kind, seed):
    """Unless they are asked for, the other kinds are left to the test above, which takes a tenth of the time."""
    path = tmp_path / "unseen.toml"
    path.write_text(kind(Writer(seed)))
    assert compile_model(path).report.comparisons > 50


@pytest.mark.parametrize(
    ("time", "state", "kernel", "tables"),
    [
        ("discrete", "z[t+1] = z[t]/2 + e[t+1]/1000", "-log(m[t+1]) = z[t]", 'shocks.e = "Normal(0, 1)"'),
        ("continuous", "dr = (0.01 - r/4)*dt + sqrt(r)*dW/9", "dm/m = -r*dt", 'shocks.dW = "Brownian"'),
        ("continuous", "dr = k*(0.04 - r)*dt", "dm/m = -r*dt", "parameters.k = 0.3"),
    ],
)
def test_a_spec_may_have_no_parameters_or_no_shocks(tmp_path, time, state, kernel, tables):
    path = tmp_path / "bare.toml"
    path.write_text(f'time = "{time}"\nstate = ["{state}"]\nkernel = "{kernel}"\n{tables}')
    assert compile_model(path).report.comparisons > 20


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(
            """time = "continuous"
            state = ["dx = (w*y - a*x)*dt + s*dW1", "dy = -(w*x + a*y)*dt + s*dW2"]
            kernel = "dm/m = -(0.04 + x)*dt"
            shocks = { dW1 = "Brownian", dW2 = "Brownian" }
            parameters = { a = 0.1, w = 0.8, s = 0.01 }""",
            id="a covariance that is 0 by symmetry",
        ),
        pytest.param(
            """time = "discrete"
            state = ["z[t+1] = phi*z[t] + e[t+1]"]
            kernel = "-log(m[t+1]) = z[t] - 50*e[t+1]"
            shocks.e.cgf = "log(cosh(b*u))"
            parameters = { phi = 0.95, b = { value = 0.0005, domain = "[0, inf)" } }""",
            id="branches that pull against each other",
        ),
        pytest.param(
            """time = "discrete"
            state = ["z[t+1] = (1 - phi)*theta + phi*z[t] + sigma*sqrt(z[t])*e[t+1]"]
            kernel = "-log(m[t+1]) = z[t]"
            shocks.e = "Normal(0, 1)"
            parameters = { phi = 0.97, theta = 0.004, sigma = 0.008 }
            initial.z = 0.004""",
            id="unbounded parameters that take a variance below 0",
        ),
    ],
)
def test_the_guard_raises_no_false_alarm(tmp_path, text):
    path = tmp_path / "awkward.toml"
    path.write_text(text)
    assert compile_model(path).report.comparisons > 100
