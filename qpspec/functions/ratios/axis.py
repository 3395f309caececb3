"""Products as the kernel's ratios on the imaginary axis."""

from fractions import Fraction

from qpspec.functions.quasipolynomial.factor import product_function
from qpspec.kernel.gain.axis import AxisRatio
from qpspec.models.exact import reciprocal, times
from qpspec.models.factors import Product


def axis_ratio(num: Product, den: Product) -> AxisRatio:
    (zeros, top), (poles, bottom) = num.at_origin, den.at_origin
    limit = None if poles > zeros else times(top, reciprocal(bottom)) if zeros == poles else Fraction(0)
    return AxisRatio(product_function(num), product_function(den), limit)


def without_delays(num: Product, den: Product) -> tuple[Product, Product]:
    """A ratio with the same modulus on the axis, no pure delay, and its gain in the numerator."""
    return Product(times(num.gain, reciprocal(den.gain)), factors=num.factors), Product(
        Fraction(1), factors=den.factors
    )
