"""One feedback loop, written in each way that qpspec reads.

`OPEN` holds the spellings of the open loop, and `CLOSED` those of the closed loop or of its characteristic function.
"""

import json
import math
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
from campaign import equations
from campaign.generators import pick

import qpspec as qp

OPEN, CLOSED = {}, {}


def spelling(table):
    return lambda function: table.setdefault(function.__name__, function)


class Loop:
    """``sum(num(s) exp(-tau s) for num, tau in paths) / den(s)``, in descending powers and with a monic ``den``.

    It may be neutral, and a factor that is stable, marginal or unstable may cancel in it.
    """

    def __init__(self, d):
        def polynomial(degree, low):
            roots = [pick(d, [d.number(low, 3, 2)] * 5 + [0]) * d.exact_scale for _ in range(degree)]
            return math.prod((equations.s + root for root in roots), start=equations.lifted(1))

        def doubles(h):
            return [float(Fraction(str(c))) for c in h.rows[0][0].coeffs()[::-1]]

        degree, first = d.integer(1, 3), d.number(0.1, 2, 2)
        shared, zeros = polynomial(d.integer(0, 3) == 0, -2), [d.integer(0, degree), d.integer(0, degree - 1)]
        gains = [(d.number(-0.6, 1.6, 2) + Fraction(1, 2000)) * d.exact_scale ** (degree - n) for n in zeros]
        times = [first, pick(d, [0, first, 2 * first, d.number(0.1, 2, 2)])][: d.integer(1, 2)]
        self.d, self.den = d, doubles(shared * polynomial(degree, -0.3))
        self.paths = [
            (doubles(shared * polynomial(n, -1) * gain), float(tau / d.exact_scale))
            for n, gain, tau in zip(zeros, gains, times, strict=False)
        ]
        self.rows, self.states = [(self.den, 0.0), *self.paths], len(self.den) - 1

    def padded(self, coefs):
        return [0.0] * (len(self.den) - len(coefs)) + coefs

    def built(self, s, delay, number=lambda value: value):
        """The numerator and the denominator, in any algebra."""

        def row(coefs):
            return sum(number(c) * s**i for i, c in enumerate(coefs[::-1]) if c)

        return sum(row(num) * delay(number(tau)) for num, tau in self.paths), row(self.den)

    def written(self, term, rows=None):
        """Text with ``term(modulus, power, delay)`` for each monomial."""
        terms = [(c, i, tau) for coefs, tau in rows or self.rows for i, c in enumerate(coefs[::-1]) if c]
        terms = [terms[i] for i in self.d.rng.permutation(len(terms))]
        return " ".join(f"{'-' if c < 0 else '+'} {term(abs(c), i, tau)}" for c, i, tau in terms).removeprefix("+ ")

    def sides(self):
        return self.written(plain, self.paths), self.written(plain, self.rows[:1])

    def matrices(self):
        """The closed loop in companion form, as keywords of `DelaySystem`."""
        n, last = self.states, np.eye(self.states)[-1]
        A = [-np.outer(last, self.padded(coefs)[:0:-1]) for coefs, _ in self.rows]
        A[0] += np.eye(n, k=1)
        given, (num, tau) = {"A": A, "delays": [tau for _, tau in self.rows]}, self.paths[0]
        return given | ({"H": [num[0] * np.outer(last, last)], "neutral_delays": [tau]} if len(num) > n else {})

    def stored(self, name, write, **options):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder, name))
            return qp.load(Path(folder, name), **options)

    def from_text_file(self, name, text, **options):
        encoding = pick(self.d, ["utf-8", "utf-8-sig", "utf-16"])
        return self.stored(
            name, lambda path: path.write_text(text, encoding, newline=pick(self.d, ["\n", "\r\n"])), **options
        )


def plain(c, i, tau):
    return f"{c}*s^{i}*exp(-{tau}*s)"


def decimal(value):
    return np.format_float_positional(value, trim="-")


@spelling(OPEN)
def text(loop):
    return "({})/({})".format(*loop.sides())


@spelling(OPEN)
def operators(loop):
    num, den = loop.built(qp.s, lambda tau: pick(loop.d, [qp.exp(-tau * qp.s), np.exp(-qp.s * tau), qp.delay(tau)]))
    return qp.TransferFunction(num, den)


@spelling(OPEN)
def sum_of_tf(loop):
    return sum(qp.tf(num, loop.den, delay=tau) for num, tau in loop.paths)


@spelling(OPEN)
def control_tf(loop):
    import control

    return sum(qp.exp(-tau * qp.s) * control.tf(num, loop.den) for num, tau in loop.paths)


@spelling(OPEN)
def control_ss(loop):
    import control

    unit = np.eye(loop.states)
    lag = control.ss(loop.matrices()["A"][0], unit[:, -1:], unit[:1], 0)
    return loop.built(qp.s, qp.delay)[0] * lag


@spelling(OPEN)
def scipy_tf(loop):
    from scipy import signal

    return qp.as_model(signal.TransferFunction([1], loop.den)) * loop.built(qp.s, qp.delay)[0]


@spelling(OPEN)
def input_and_output(loop):
    def signal(name):
        return lambda c, i, tau: f"{c}*{name}{chr(39) * i}(t - {tau})"

    return qp.dde(f"{loop.written(signal('y'), loop.rows[:1])} = {loop.written(signal('u'), loop.paths)}", inputs=["u"])


@spelling(OPEN)
def open_matrices(loop):
    """The observer form, with each direct term as a delayed `D`."""
    rows = [[Fraction(repr(c)) for c in loop.padded(coefs)] for coefs, _ in loop.rows]
    B = [[[c - row[0] * a] for c, a in zip(row[:0:-1], rows[0][:0:-1], strict=True)] for row in rows[1:]]
    times, D = [tau for _, tau in loop.paths], [[[row[0]]] for row in rows[1:]]
    A, C = loop.matrices()["A"][0].T, np.eye(loop.states)[-1:]
    return qp.DelaySystem(A, B=B, input_delays=times, C=C, D=D, feedthrough_delays=times)


def _in_sympy(loop, name="s"):
    import sympy

    s, number = sympy.Symbol(name), pick(loop.d, [sympy.Float, lambda value: sympy.Rational(repr(value))])
    return sympy, s, *loop.built(s, lambda tau: sympy.exp(-tau * s), number)


def _sympy_blocks(loop):
    """Two of SymPy's transfer functions, whose product is the loop."""
    from sympy.physics import control

    _, s, num, den = _in_sympy(loop)
    return control, control.TransferFunction(num, 1, s), control.TransferFunction(1, den, s)


@spelling(OPEN)
def sympy_transfer_function(loop):
    control, top, bottom = _sympy_blocks(loop)
    return control.TransferFunction(top.num, bottom.den, top.var)


@spelling(OPEN)
def sympy_series(loop):
    control, top, bottom = _sympy_blocks(loop)
    return control.Series(top, bottom)


@spelling(OPEN)
def sympy_parallel(loop):
    control, top, bottom = _sympy_blocks(loop)
    return control.Parallel(*(control.TransferFunction(top.num * n, bottom.den, top.var) for n in (2, -1)))


@spelling(OPEN)
def open_family(loop):
    values = {f"tau{i}": tau for i, (_, tau) in enumerate(loop.paths)}
    paths = (qp.tf(num, loop.den, delay=qp.parameter(name)) for (num, _), name in zip(loop.paths, values, strict=True))
    return (qp.parameter("k") * sum(paths))(k=1)(**values)


@spelling(OPEN)
def open_json(loop):
    return loop.stored("loop.json", lambda path: qp.save(pick(loop.d, [operators, open_matrices])(loop), path))


@spelling(CLOSED)
def typed(loop):
    forms = [plain, "{0} s**{1} exp(-s*{2})".format, lambda c, i, tau: f"{decimal(c)}s^{i}e^(-{decimal(tau)}s)"]
    return pick(loop.d, ["{}", "{} = 0", "h(s) = {};", "0 = {}"]).format(loop.written(pick(loop.d, forms)))


@spelling(CLOSED)
def latex(loop):
    return loop.written(lambda c, i, tau: rf"{decimal(c)} \cdot \lambda^{{{i}}} e^{{-{decimal(tau)}\lambda}}") + " = 0"


@spelling(CLOSED)
def typeset(loop):
    return loop.written(lambda c, i, tau: f"{decimal(c)}·z{'⁰¹²³⁴'[i]}·exp(-{decimal(tau)}z)").replace("-", "−")


@spelling(CLOSED)
def matlab_function(loop):
    return "@(z) " + loop.written("{}.*z.^{}.*exp(-{}*z)".format)


@spelling(CLOSED)
def divided_by_advances(loop):
    return loop.written("{}*s^{}/exp({}*s)".format)


@spelling(CLOSED)
def two_sides(loop):
    return "{1} = -({0})".format(*loop.sides())


@spelling(CLOSED)
def return_difference(loop):
    return pick(loop.d, ["1 + {} = 0", "{} = -1", "1 + {}", "feedback({})", "1/(1 + {})"]).format(text(loop))


@spelling(CLOSED)
def closed_by_operators(loop):
    L = operators(loop)
    return pick(loop.d, [L / (1 + L), 1 / (1 + L), qp.feedback(-L, 1, +1), qp.feedback(1, L), 1 + L])


@spelling(CLOSED)
def coefficients(loop):
    rows, delays = [loop.padded(coefs) for coefs, _ in loop.rows], [tau for _, tau in loop.rows]
    if loop.d.integer(0, 1):
        return qp.QuasiPolynomial(rows, delays, order="descending")
    return qp.QuasiPolynomial(np.fliplr(rows), np.array(delays))


@spelling(CLOSED)
def sympy_expression(loop):
    sympy, _, num, den = _in_sympy(loop, pick(loop.d, ["s", "lambda", "z"]))
    return pick(loop.d, [den + num, sympy.Eq(den, -num, evaluate=False), sympy.Eq(den + num, 0, evaluate=False)])


@spelling(CLOSED)
def sympy_feedback(loop):
    control, top, bottom = _sympy_blocks(loop)
    return control.Feedback(bottom, top) if loop.d.integer(0, 1) else control.Feedback(-top, bottom, 1)


@spelling(CLOSED)
def sympy_differential(loop):
    import sympy

    t, x = sympy.Symbol("t"), sympy.Function("x")
    terms = [(c, i, tau) for coefs, tau in loop.rows for i, c in enumerate(coefs[::-1]) if c]
    exact = [(sympy.Rational(repr(c)), i, sympy.Rational(repr(tau))) for c, i, tau in terms]
    return sympy.Eq(sum(c * x(t - tau).diff(t, i) for c, i, tau in exact), 0, evaluate=False)


@spelling(CLOSED)
def differential(loop):
    forms = [lambda c, i, tau: f"{c} x{chr(39) * i}(t - {tau})"]
    forms += [lambda c, i, tau: f"{c}*diff(x(t - {tau}), t, {i})" if i else f"{c}*x[t - {tau}]"]
    return loop.written(pick(loop.d, forms)) + " = 0"


@spelling(CLOSED)
def first_order_equations(loop):
    n = loop.states
    last = loop.written(lambda c, i, tau: f"{c}*x{min(i, n - 1)}{chr(39) * (i == n)}(t - {tau})") + " = 0"
    return "; ".join([*(f"dx{i}/dt = x{i + 1}" for i in range(n - 1)), last])


@spelling(CLOSED)
def matrices(loop):
    return qp.DelaySystem(**loop.matrices())


@spelling(CLOSED)
def sparse_matrices(loop):
    from scipy import sparse

    given = loop.matrices()
    return qp.DelaySystem(**given | {"A": [sparse.csr_array(M) for M in given["A"]]})


@spelling(CLOSED)
def linear_fractional(loop):
    return qp.lft(open_matrices(loop), -1)


@spelling(CLOSED)
def matrix_of_blocks(loop):
    return qp.feedback(qp.append(operators(loop), qp.tf([1], [1, loop.d.scale])))


@spelling(CLOSED)
def text_family(loop):
    values = {}

    def term(c, i, tau):
        n = len(values)
        values.update({f"a{n}": c, f"tau{n}": tau})
        return f"a{n}*s^{i}*exp(-tau{n}*s)"

    written = loop.written(term)
    return qp.parse(written)(**values) if loop.d.integer(0, 1) else qp.parse(written, **values)


@spelling(CLOSED)
def system_family(loop):
    given = loop.matrices()
    family = qp.DelaySystem(**given | {"delays": [0, "tau", *given["delays"][2:]]})
    return loop.stored("family.json", lambda path: qp.save(family, path))(tau=given["delays"][1])


@spelling(CLOSED)
def json_document(loop):
    model = qp.as_model(pick(loop.d, [typed, matrices, differential, matrix_of_blocks])(loop))
    return loop.from_text_file("model.json", json.dumps(qp.to_document(model)))


@spelling(CLOSED)
def table(loop):
    header = ["delay", *(f"s^{i}" for i in range(loop.states, -1, -1))]
    rows = [header, *([str(v) for v in (tau, *loop.padded(coefs))] for coefs, tau in loop.rows)]
    separator, has_header = pick(loop.d, ",;\t"), loop.d.integer(0, 1)
    content = "\n".join(separator.join(row) for row in rows[1 - has_header :])
    content = content.replace(".", ",") if separator == ";" else content
    return loop.from_text_file("model.csv", content, **({} if has_header else {"order": "descending"}))


@spelling(CLOSED)
def text_file(loop):
    return loop.from_text_file("model.txt", "# A loop\n" + pick(loop.d, [typed, differential, two_sides])(loop) + "\n")


@spelling(CLOSED)
def matlab_file(loop):
    from scipy.io import savemat

    given = loop.matrices()
    system = {"A": np.dstack(given["A"]), "hA": given["delays"]}
    system |= {"H": given["H"][0], "hH": given["neutral_delays"]} if "H" in given else {}
    scalar = {"P": [loop.padded(coefs) for coefs, _ in loop.rows], "D": given["delays"]}
    writers = [lambda path: savemat(path, system), lambda path: savemat(path, scalar)]
    return loop.stored("model.mat", pick(loop.d, [*writers, lambda path: qp.save(matrices(loop), path)]))
