/* Lanes and complex numbers. Loops over lanes are plain C, written so that a compiler can make vectors of them. */
#ifndef QPSPEC_NUMBERS_H
#define QPSPEC_NUMBERS_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

#define LANES 8

#if defined(__GNUC__)
#define EACH_LANE(l) _Pragma("omp simd") for (int l = 0; l < LANES; l++)
#define INLINE static inline __attribute__((always_inline))
#else
#define EACH_LANE(l) for (int l = 0; l < LANES; l++)
#define INLINE static inline
#endif

/* A copy of the function for each width of vector; the loader picks one. All give the same bits. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__) && !defined(ONE_WIDTH)
#define CHOOSES_WIDTH 1
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define CHOOSES_WIDTH 0
#define VECTORISED
#endif

/* Both give `b` if either is NaN. */
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }

typedef struct {
    double real, imag;
} Complex;

INLINE Complex plus(Complex a, Complex b) { return (Complex){a.real + b.real, a.imag + b.imag}; }
INLINE Complex minus(Complex a, Complex b) { return (Complex){a.real - b.real, a.imag - b.imag}; }
INLINE Complex scaled(Complex a, double b) { return (Complex){a.real * b, a.imag * b}; }
INLINE Complex conjugate(Complex a) { return (Complex){a.real, -a.imag}; }
INLINE double square(Complex a) { return a.real * a.real + a.imag * a.imag; }

/* Two steps. Below 1e-150 the squares underflow, which loses less than that. */
INLINE double modulus(Complex a) { return sqrt(square(a)); }

/* Three steps. */
INLINE Complex times(Complex a, Complex b) {
    return (Complex){a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real};
}

/* Six steps, for a divisor between 1e-150 and 1e150. */
INLINE Complex over(Complex a, Complex b) {
    Complex product = times(a, conjugate(b));
    return (Complex){product.real / square(b), product.imag / square(b)};
}

#endif
