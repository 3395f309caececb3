"""Models: data and exact algebra, without analysis."""

from importlib import import_module

from qpspec.models.algebra import operand_converters, system_converters

# Text and other libraries' systems take part in algebra. Their readers are built on it, and load on first use.
operand_converters.append(lambda value: import_module("qpspec.io.coercion").as_operand(value))
system_converters.append(lambda value: import_module("qpspec.io.coercion").converted(value))
