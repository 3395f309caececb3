"""Models as plain JSON data, without loss. A document is not trusted: reading it replays the algebra."""

from typing import Any

from qpspec._support.errors import InputError
from qpspec._support.file_values import kind_of, version_number
from qpspec.io.coercion import as_model_or_family
from qpspec.io.number_codec import decode_number, encode_number
from qpspec.io.system_documents import MATRIX_KEYS, system_body, system_from_body
from qpspec.models.algebra import QuasiPolynomial, quasipolynomial, transfer_function
from qpspec.models.constants import ALL_FUNCTIONS
from qpspec.models.exact import exact_delay
from qpspec.models.factors import Factor, Product, from_rows
from qpspec.models.families import family
from qpspec.models.families.family import Family, Node, Step
from qpspec.models.state_space.block import Block
from qpspec.models.work_limit import capped_effort, capped_rows, capped_total, check_effort

FORMAT = "qpspec-model"
VERSION = 1

_SCALAR_KEYS = {"quasipolynomial": ("num",), "transfer_function": ("num", "den")}
# For each operation of a family: its number of operands (None for two or more), and the type of its value.
_OPERATIONS: dict[str, tuple[int | None, type | None]] = {
    "model": (0, dict), "parameter": (0, str), "sum": (None, None), "product": (None, None), "quotient": (2, None),
    "power": (1, int), "real_power": (2, None), "exp": (1, None), "function": (1, str), "numerator": (1, None),
}  # fmt: skip


def to_document(model: Any) -> dict[str, Any]:
    """``model`` as the data that `save` writes, for embedding in JSON files of one's own.

    Examples
    --------
    >>> from_document(to_document("exp(-s/3)/(s + 0.1)^2"))
    TransferFunction((exp(-0.333333333333333*s))/((s + 0.1)^2))
    """
    model = as_model_or_family(model)
    head = {"format": FORMAT, "version": VERSION}
    writer = _Writer()
    if isinstance(model, Block):
        expressions: dict[Family, int] = {}
        body = {"kind": "delay_system"} | system_body(model, expressions)
        listed = [writer.family(expression) for expression in expressions]
        return head | body | ({"expressions": listed, "factors": writer.factors} if listed else {})
    body = writer.family(model) if isinstance(model, Node) else writer.scalar(model)
    return head | body | {"factors": writer.factors}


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
    if version_number(_field(document, "version")) != VERSION:
        raise InputError(f"this release reads version {VERSION} of the model format only; upgrade qpspec")
    kind = _field(document, "kind", str)
    body = {key: value for key, value in document.items() if key not in ("format", "version", "factors")}
    if kind == "delay_system":
        _only(body, "kind", "expressions", *MATRIX_KEYS)
        listed = _field(body, "expressions", list) if "expressions" in body else []
        reader = _Reader(_field(document, "factors", list) if listed else [])
        _field(body, "A" if "A" in body or "D" not in body else "D", list)
        return system_from_body(body, [reader.family(expression) for expression in listed])
    reader = _Reader(_field(document, "factors", list))
    return reader.family(body) if kind in ("family", "analytic_function") else reader.scalar(body)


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


class _Writer:
    """Lists each factor once, after those in its terms."""

    def __init__(self) -> None:
        self.factors: list[dict[str, Any]] = []
        self._indices: dict[Any, int] = {}

    def family(self, model: Node) -> dict[str, Any]:
        steps = []
        for kind, value, operands in family.steps(model):
            step = {"op": kind, "value": self.scalar(value) if kind == "model" else value, "of": list(operands) or None}
            steps.append({key: entry for key, entry in step.items() if entry is not None})
        return {"kind": "family" if model._names else "analytic_function", "steps": steps}

    def scalar(self, model: Any) -> dict[str, Any]:
        if isinstance(model, QuasiPolynomial):
            return {"kind": "quasipolynomial", "num": self._product(model._num)}
        return {"kind": "transfer_function", "num": self._product(model._num), "den": self._product(model._den)}

    def _product(self, product: Product) -> dict[str, Any]:
        powers = [[self._factor(factor), power] for factor, power in product.factors.items()]
        return {"gain": encode_number(product.gain), "delay": encode_number(product.delay), "powers": powers}

    def _factor(self, factor: Factor) -> int:
        key = factor, factor.size  # an equal factor may be held in another form
        if key not in self._indices:
            if factor.terms:
                self.factors.append({"terms": [self._product(term) for term in factor.terms]})
            else:
                rows = [{"delay": encode_number(d), "coefs": list(map(encode_number, row))} for d, row in factor.rows]
                self.factors.append({"rows": rows})
            self._indices[key] = len(self.factors) - 1
        return self._indices[key]


class _Reader:
    def __init__(self, factors: list[Any]) -> None:
        self._factors: list[Product] = []
        for entry in factors:
            self._factors.append(self._factor(entry))

    def _factor(self, entry: Any) -> Product:
        check_effort()
        if isinstance(entry, dict) and "terms" in entry:
            _only(entry, "terms")
            return capped_total([self._product(term) for term in _field(entry, "terms", list)])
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
            built.append(family.build(kind, value, [_earlier(built, index) for index in operands]))
            if kind != "model" and not isinstance(built[-1], Node):
                raise InputError("the model is damaged: a step of the family has no parameter")
            steps.append((kind, value, operands))
        is_analytic = entry.get("kind") == "analytic_function"
        if not built or not isinstance(built[-1], Node) or isinstance(built[-1], Family) == is_analytic:
            problem = "these steps make no analytic function" if is_analytic else "the family has no parameter"
            raise InputError(f"the model is damaged: {problem}")
        return family.from_steps(steps)

    def _step(self, step: Any) -> Step:
        kind = _field(step, "op", str)
        if kind not in _OPERATIONS:
            raise InputError(f"unknown operation {kind[:40]!r} in the family")
        count, value_type = _OPERATIONS[kind]
        _only(step, "op", *["of"] * (count != 0), *["value"] * bool(value_type))
        operands = tuple(_field(step, "of", list)) if count != 0 else ()
        value: Any = _field(step, "value", value_type) if value_type else None
        if len(operands) != (max(2, len(operands)) if count is None else count):
            raise InputError(f'the model is damaged: "{kind}" has {len(operands)} operands')
        if kind == "function" and value not in ALL_FUNCTIONS:
            raise InputError(f"unknown function {value[:40]!r} in the family")
        return kind, self.scalar(value) if kind == "model" else value, operands
