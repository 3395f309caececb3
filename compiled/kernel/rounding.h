/* The words in which every bound accounts for rounding, as in qpspec/kernel/rounding.py.
 *
 * A step is one correctly rounded operation. Bounds may overflow to infinity or NaN, so every test of a proof has the
 * form `bound < value`, which both fail.
 *
 * Every operation is rounded to a double as it is written: no fast-math, no wider registers, and no contraction of
 * a * b + c. The first two stop the build; the module samples the third when it is loaded.
 */
#ifndef QPSPEC_ROUNDING_H
#define QPSPEC_ROUNDING_H

#include <float.h>
#include <math.h>

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "the proofs do not hold under fast-math"
#endif
#if DBL_MANT_DIG != 53 || (FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 1 && FLT_EVAL_METHOD != 16)
#error "the proofs need doubles that are rounded as doubles"
#endif
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#endif

#define U 0x1p-53
/* More than all the underflows of one formula lose together, those of the squares in a modulus included. */
#define UNDERFLOW_LOSS 1e-130
#define MANY 0x1p24 /* steps: more than a sum or a product within the size limits takes */

/* The most that `steps` roundings change terms whose moduli total `size`. */
static inline double rounding(double steps, double size) { return size * (steps * U); }

/* A non-negative `bound` raised above what it lost in the `steps` that computed it. */
static inline double up(double bound, double steps) { return bound * (1 + steps * U); }

/* A non-negative `bound` lowered below what it gained in the `steps` that computed it. */
static inline double down(double bound, double steps) { return bound * (1 - steps * U); }

#endif
