"""Functions of s beyond quasi-polynomials: roots, logarithms, and the exponential and its kin of any argument."""
