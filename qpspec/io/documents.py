"""Models as plain JSON data, without loss. A document is not trusted: reading it replays the algebra."""

from collections.abc import Callable
from typing import Any

from qpspec._support.errors import InputError
from qpspec._support.file_values import kind_of, version_number
from qpspec.io.coercion import as_model_or_family
from qpspec.io.number_codec import decode_number, encode_number
from qpspec.io.system_documents import MATRIX_KEYS, system_body, system_from_body
from qpspec.models.algebra import (
    QuasiPolynomial,
    ScalarModel,
    quasipolynomial,
    transfer_function,
)
from qpspec.models.constants import ALL_FUNCTIONS, UNRESERVED_FUNCTIONS
from qpspec.models.delays.operations import OWN_OPERATIONS, operation
from qpspec.models.delays.written import Share
from qpspec.models.distributed.construction import Window
from qpspec.models.distributed.kernels import MOST_KERNEL_TERMS
from qpspec.models.distributed.quotients import Integral, Quotient, gathered, integral_product
from qpspec.models.distributed.removable import divided_out
from qpspec.models.exact import exact_delay, reciprocal
from qpspec.models.factors import Factor, Product, from_rows, total
from qpspec.models.families import family
from qpspec.models.families.family import Family, Node
from qpspec.models.families.walks import Step, nodes
from qpspec.models.state_space.arguments import DELAY_KEYWORDS
from qpspec.models.state_space.block import Block
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.distributed_system import DistributedFamily, DistributedSystem
from qpspec.models.work_limit import capped_effort, capped_rows, capped_total, check_effort

FORMAT = "qpspec-model"
VERSION = 2

_SCALAR_KEYS = {"quasipolynomial": ("num",), "transfer_function": ("num", "den")}
# For each operation of a family: its number of operands (None for two or more), and the type of its value.
_OPERATIONS: dict[str, tuple[int | None, type | None]] = {
    "model": (0, dict), "parameter": (0, str), "sum": (None, None), "product": (None, None), "quotient": (2, None),
    "power": (1, int), "real_power": (2, None), "exp": (1, None), "function": (1, str), "numerator": (1, None),
}  # fmt: skip
# Those that version 2 adds, where None stands for one or more operands.
_BLOCKS: dict[str, tuple[int | None, type | None]] = {
    "hold": (1, None), "delay": (1, str), "distributed": (None, dict), "equation": (None, None),
    "delays": (0, list), "feedback": (2, int), "minreal": (1, None), "denominator": (1, None), "solutions": (1, None),
}  # fmt: skip


def to_document(model: Any) -> dict[str, Any]:
    """``model`` as the data that `save` writes, for embedding in JSON files of one's own.

    Examples
    --------
    >>> from_document(to_document("exp(-s/3)/(s + 0.1)^2"))
    TransferFunction((exp(-0.333333333333333*s))/((s + 0.1)^2))
    """
    model = as_model_or_family(model)
    if isinstance(model, DistributedSystem | DistributedFamily):
        blocks = [{"matrices": name, "index": k, "model": to_document(own)} for (name, k), own in model._blocks.items()]
        body = {"kind": "distributed_system", "system": to_document(model._base), "blocks": blocks}
        return {"format": FORMAT, "version": 2} | body
    writer = _Writer()
    if isinstance(model, Block):
        expressions: dict[Family, int] = {}
        body = {"kind": "delay_system"} | system_body(model, expressions)
        listed = [writer.family(expression) for expression in expressions]
        writer.needs_version_2(listed or "A" not in body or any(terms.is_sparse for terms in model._given.values()))
        return writer.head | body | ({"expressions": listed, "factors": writer.factors} if listed else {})
    body = writer.family(model) if isinstance(model, Node) else writer.scalar(model)
    return writer.head | body | {"factors": writer.factors}


@capped_effort()
def from_document(document: Any) -> Any:
    """The model in data made by `to_document`.

    Examples
    --------
    >>> from_document({"format": "qpspec-model", "version": 1, "kind": "delay_system", "A": [[[-1]]], "delays": [2]})
    DelaySystem(1 state, delays 2)
    """
    if not isinstance(document, dict) or not isinstance(document.get("format"), str) or document["format"] != FORMAT:
        raise InputError(f'not a model: there is no "format": "{FORMAT}"')
    if version_number(_field(document, "version")) not in range(1, VERSION + 1):
        raise InputError(f"this release reads versions 1 to {VERSION} of the model format only; upgrade qpspec")
    kind = _field(document, "kind", str)
    body = {key: value for key, value in document.items() if key not in ("format", "version", "factors")}
    if kind == "distributed_system":
        return _distributed_system(body)
    if kind == "delay_system":
        _only(body, "kind", "expressions", *MATRIX_KEYS)
        listed = _field(body, "expressions", list) if "expressions" in body else []
        reader = _Reader(_field(document, "factors", list) if listed else [])
        _field(body, "A" if "A" in body or "D" not in body else "D", list)
        return system_from_body(body, [reader.family(expression) for expression in listed])
    reader = _Reader(_field(document, "factors", list))
    return reader.family(body) if kind in ("family", "analytic_function") else reader.scalar(body)


def _distributed_system(body: dict[str, Any]) -> Any:
    _only(body, "kind", "system", "blocks")
    if _field(system := _field(body, "system", dict), "kind") != "delay_system":
        raise InputError('the model is damaged: "system" must be a delay_system')
    arguments = from_document(system).exact_arguments()
    for entry in _field(body, "blocks", list):
        _only(entry, "matrices", "index", "model")
        delays = arguments.get(DELAY_KEYWORDS.get(_field(entry, "matrices", str), ""), [])
        is_scalar = _field(_field(entry, "model", dict), "kind") not in ("delay_system", "distributed_system")
        if not is_scalar or _earlier(delays, index := _field(entry, "index")) != 0:
            raise InputError("the model is damaged: a block must be scalar, and take the place of a delay of 0")
        delays[index] = from_document(entry["model"])
    return DelaySystem(**arguments)


def _field(entry: Any, key: str, kind: type = object) -> Any:
    if not isinstance(entry, dict) or key not in entry:
        raise InputError(f'the model is damaged: "{key}" is missing')
    if not isinstance(entry[key], kind) or isinstance(entry[key], bool):
        raise InputError(f'the model is damaged: "{key}" is {kind_of(entry[key])}')
    return entry[key]


def _only(entry: Any, *keys: str) -> None:
    """A key that is ignored could be a misspelt part of the model."""
    if not isinstance(entry, dict):
        raise InputError(f"the model is damaged: an object is expected where there is {kind_of(entry)}")
    for key in entry:
        if key not in keys:
            raise InputError(f"unknown key {str(key)[:40]!r} in the model; here there can be {', '.join(keys)}")


def _earlier(items: list[Any], index: Any) -> Any:
    if type(index) is not int or not 0 <= index < len(items):
        raise InputError("the model is damaged: an index does not point to an earlier entry")
    return items[index]


def _is_new_function(node: Node) -> bool:
    """Version 1 has fewer functions, and none of s but ``exp``."""
    return node._kind in ("function", "real_power") and (node._has_s or node._value in UNRESERVED_FUNCTIONS)


class _Writer:
    """Lists each factor once, after those in its terms."""

    def __init__(self) -> None:
        self.factors: list[dict[str, Any]] = []
        self._indices: dict[Any, int] = {}
        self._version = 1

    @property
    def head(self) -> dict[str, Any]:
        """The oldest version that can hold what was written, which more releases can read."""
        return {"format": FORMAT, "version": self._version}

    def needs_version_2(self, condition: object) -> None:
        self._version = 2 if condition else self._version

    def family(self, model: Node) -> dict[str, Any]:
        self.needs_version_2(not model._names or any(map(_is_new_function, nodes(model))))
        return {"kind": "family" if model._names else "analytic_function", "steps": self._steps(model)}

    def _steps(self, root: Any) -> list[dict[str, Any]]:
        steps = []
        for kind, value, operands in family.steps(root):
            kind, value = ("equation", None) if kind == "numerator" and value else (kind, value)
            self.needs_version_2(kind in _BLOCKS)
            step = {"op": kind, "value": self._value(kind, value), "of": list(operands) or None}
            steps.append({key: entry for key, entry in step.items() if entry is not None})
        return steps

    def _value(self, kind: str, value: Any) -> Any:
        if kind == "distributed":
            return {"kernel": self._steps(value.kernel), "to_infinity": value.is_endless}
        if kind == "delays":
            return [{"name": name, "value": encode_number(own), "multiple": encode_number(n)} for name, own, n in value]
        return self.scalar(value) if kind == "model" else value

    def scalar(self, model: Any) -> dict[str, Any]:
        if model._written:
            self._version = 2
            return {"kind": "written", "steps": self._steps(model._written)}
        if isinstance(model, QuasiPolynomial):
            return {"kind": "quasipolynomial", "num": self._product(model._num)}
        return {"kind": "transfer_function", "num": self._product(model._num), "den": self._product(model._den)}

    def _product(self, product: Product) -> dict[str, Any]:
        powers = [[self._factor(factor), power] for factor, power in product.factors.items()]
        return {"gain": encode_number(product.gain), "delay": encode_number(product.delay), "powers": powers}

    def _factor(self, factor: Factor) -> int:
        key = factor, factor.size  # an equal factor may be held in another form
        if key not in self._indices:
            self.needs_version_2(factor.is_distributed)
            if isinstance(factor, Quotient) and factor.integral:
                self.factors.append(_integral_entry(factor.integral, factor.is_exact))
            elif isinstance(factor, Quotient) and factor.is_exact and total(factor.terms).factors != {factor: 1}:
                roots = [encode_number(root) for root in factor.removed.elements()]
                monic = factor.numerator.scaled(reciprocal(factor.divisor.leading))
                self.factors.append({"numerator": self._product(monic), "removed": roots})
            elif factor.terms:
                self.factors.append({"terms": [self._product(term) for term in factor.terms]})
            else:
                rows = [{"delay": encode_number(d), "coefs": list(map(encode_number, row))} for d, row in factor.rows]
                self.factors.append({"rows": rows})
            self._indices[key] = len(self.factors) - 1
        return self._indices[key]


def _integral_entry(integral: Integral, is_exact: bool) -> dict[str, Any]:
    terms = integral.kernel.items()
    kernel = [{"rate": encode_number(rate), "power": k, "weight": encode_number(c)} for (rate, k), c in terms]
    return {"kernel": kernel, "length": encode_number(integral.length), "exact": is_exact}


def _flag(entry: dict[str, Any], key: str) -> bool:
    if not isinstance(flag := entry.get(key), bool):
        raise InputError(f'the model is damaged: "{key}" must be true or false')
    return flag


def _read_integral(entry: dict[str, Any]) -> Product:
    _only(entry, "kernel", "length", "exact")
    terms = []
    for term in _field(entry, "kernel", list):
        _only(term, "rate", "power", "weight")
        rate, weight = (decode_number(_field(term, key)) for key in ("rate", "weight"))
        terms.append(((rate, _field(term, "power", int)), weight))
    if len(terms) > 2 * MOST_KERNEL_TERMS or not all(0 <= k <= 2 * MOST_KERNEL_TERMS for (_, k), _ in terms):
        raise InputError("the model is damaged: a kernel has too many terms, or a power out of range")
    length = exact_delay(decode_number(_field(entry, "length")), "the length of an integral")
    return integral_product(Integral(gathered(terms), length), _flag(entry, "exact"))


def _read_share(entry: Any) -> Share:
    _only(entry, "name", "value", "multiple")
    name, multiple = _field(entry, "name", str), decode_number(_field(entry, "multiple"))
    if multiple.imag or (name and not name.isidentifier()):
        raise InputError("the model is damaged: a delay has a complex multiple, or a name that is no word")
    return Share(name, exact_delay(decode_number(_field(entry, "value"))), multiple)


class _Reader:
    def __init__(self, factors: list[Any]) -> None:
        self._factors: list[Product] = []
        self._depth = 0
        for entry in factors:
            self._factors.append(self._factor(entry))

    def _factor(self, entry: Any) -> Product:
        check_effort()
        if isinstance(entry, dict) and "terms" in entry:
            _only(entry, "terms")
            return capped_total([self._product(term) for term in _field(entry, "terms", list)])
        if isinstance(entry, dict) and "kernel" in entry:
            return _read_integral(entry)
        if isinstance(entry, dict) and "removed" in entry:
            _only(entry, "numerator", "removed")
            roots = [decode_number(root) for root in _field(entry, "removed", list)]
            return divided_out(self._product(_field(entry, "numerator")), roots)
        _only(entry, "rows")
        rows = []
        for row in _field(entry, "rows", list):
            _only(row, "delay", "coefs")
            delay = exact_delay(decode_number(_field(row, "delay")))
            rows.append((delay, [decode_number(coef) for coef in _field(row, "coefs", list)]))
        return capped_rows(rows)

    def _product(self, entry: Any) -> Product:
        _only(entry, "gain", "delay", "powers")
        product = from_rows([(exact_delay(decode_number(_field(entry, "delay"))), [1])])
        for pair in _field(entry, "powers", list):
            check_effort()
            if not (isinstance(pair, list) and len(pair) == 2 and type(pair[1]) is int and pair[1] > 0):
                raise InputError('the model is damaged: "powers" must hold pairs of an index and a positive power')
            product *= _earlier(self._factors, pair[0]) ** pair[1]
        return product.scaled(decode_number(_field(entry, "gain")))

    def scalar(self, entry: dict[str, Any]) -> Any:
        kind = _field(entry, "kind", str)
        if kind == "written":
            return self._written(entry)
        if kind not in _SCALAR_KEYS:
            raise InputError(f"unknown kind of model {kind[:40]!r}")
        _only(entry, "kind", *_SCALAR_KEYS[kind])
        num, *den = (self._product(_field(entry, key)) for key in _SCALAR_KEYS[kind])
        if den and not den[0].gain:
            raise InputError("the denominator is the zero function")
        return transfer_function(num, *den) if den else quasipolynomial(num)

    def family(self, entry: dict[str, Any]) -> Family:
        """Each step is checked by the constructor of its kind, and the family is then built as it was written."""
        _only(entry, "kind", "steps")
        steps: list[Step] = []
        built: list[Any] = []
        for step in _field(entry, "steps", list):
            check_effort()
            kind, value, operands = self._step(step)
            if kind in OWN_OPERATIONS:
                raise InputError(f"unknown operation {kind!r} in the family")
            built.append(family.build(kind, value, [_earlier(built, index) for index in operands]))
            if kind != "model" and not isinstance(built[-1], Node):
                raise InputError("the model is damaged: a step of the family has no parameter")
            steps.append((kind, value, operands))
        is_analytic = entry.get("kind") == "analytic_function"
        if not built or not isinstance(built[-1], Node) or isinstance(built[-1], Family) == is_analytic:
            problem = "these steps make no analytic function" if is_analytic else "the family has no parameter"
            raise InputError(f"the model is damaged: {problem}")
        return family.from_steps(steps)

    def _written(self, entry: dict[str, Any]) -> Any:
        """A scalar model, made again by the operations that first made it."""
        _only(entry, "kind", "steps")
        built: list[Any] = []
        for step in _field(entry, "steps", list):
            check_effort()
            kind, value, indices = self._step(step)
            operands = [_earlier(built, index) for index in indices]
            built.append(operation(kind, value, operands))
            if not isinstance(built[-1], ScalarModel):
                raise InputError("the model is damaged: a step of a written model is no scalar model")
        return _earlier(built, len(built) - 1) if built else _earlier(built, 0)

    def _window(self, entry: dict[str, Any], operands: int) -> Window:
        _only(entry, "kernel", "to_infinity")
        steps = _field(entry, "kernel", list)
        if len(steps) == 1 and _field(steps[0], "op", str) == "model":
            kernel = family.as_node(self._nested(steps[0])[1])
        else:
            kernel = self._nested({"kind": "family", "steps": steps}, self.family)
        window = Window(kernel, _flag(entry, "to_infinity"))
        if kernel._has_s or operands != 2 - window.is_endless + len(window.names):
            raise InputError("the model is damaged: a kernel depends on s, or does not fit its operands")
        return window

    def _nested(self, entry: Any, read: Callable[[Any], Any] | None = None) -> Any:
        self._depth += 1
        if self._depth > 4:
            raise InputError("the model is damaged: its steps are nested too deeply")
        value = (read or self._step)(entry)
        self._depth -= 1
        return value

    def _step(self, step: Any) -> Step:
        kind = _field(step, "op", str)
        if kind not in _OPERATIONS | _BLOCKS:
            raise InputError(f"unknown operation {kind[:40]!r} in the family")
        count, value_type = (_OPERATIONS | _BLOCKS)[kind]
        _only(step, "op", *["of"] * (count != 0), *["value"] * bool(value_type))
        operands = tuple(_field(step, "of", list)) if count != 0 else ()
        value: Any = _field(step, "value", value_type) if value_type else None
        if len(operands) != (max(1 if kind in _BLOCKS else 2, len(operands)) if count is None else count):
            raise InputError(f'the model is damaged: "{kind}" has {len(operands)} operands')
        if kind == "function" and value not in ALL_FUNCTIONS:
            raise InputError(f"unknown function {value[:40]!r} in the family")
        if kind == "equation":
            return "numerator", family.SOLUTIONS, operands
        if kind in ("distributed", "delays"):
            value = self._window(value, len(operands)) if kind == "distributed" else [*map(_read_share, value)]
        return kind, self._nested(value, self.scalar) if kind == "model" else value, operands
