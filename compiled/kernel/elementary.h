/* exp, without branches or calls, so that it can run in every lane at once. */
#ifndef QPSPEC_ELEMENTARY_H
#define QPSPEC_ELEMENTARY_H

#include <stdint.h>
#include <string.h>

#include "kernel/numbers.h"

#define MOST_GROWTH 5e5 /* of the real part of an argument */
#define MOST_PHASE 1e8  /* of its imaginary part */
#define LOG2_E 1.4426950408889634
#define TO_WHOLE 0x1.8p52 /* adding it rounds to a whole number, which the low bits of the sum then hold */

INLINE uint64_t bits_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE double nearest_whole(double value) { return (value + TO_WHOLE) - TO_WHOLE; }

/* For a whole exponent up to 1023. Anything below 2**-1000 is raised to that, which counts as an underflow. */
INLINE double two_to(double exponent) { return from_bits((bits_of(larger(-1000, exponent) + TO_WHOLE) + 1023) << 52); }

/* exp(x) / 2**shift within 8 steps, for x <= MOST_GROWTH and a whole shift >= 0 with which it cannot overflow.
 *
 * x = k log 2 + r with |r| < 0.35. The first part of log 2 has 32 bits, so its product with k is exact, and so is the
 * difference. The series is cut at less than 0.1 u, and Horner's rule loses under 4 steps.
 */
INLINE double exp_over_two_to(double x, double shift) {
    x = larger(-MOST_GROWTH, x);
    double k = nearest_whole(x * LOG2_E);
    double r = (x - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33, r2 = r * r;
    double even = 1 / 479001600.0, odd = 1 / 6227020800.0;
    even = even * r2 + 1 / 3628800.0, odd = odd * r2 + 1 / 39916800.0;
    even = even * r2 + 1 / 40320.0, odd = odd * r2 + 1 / 362880.0;
    even = even * r2 + 1 / 720.0, odd = odd * r2 + 1 / 5040.0;
    even = even * r2 + 1 / 24.0, odd = odd * r2 + 1 / 120.0;
    even = even * r2 + 1 / 2.0, odd = odd * r2 + 1 / 6.0;
    return (1 + (r + r2 * (even + r * odd))) * two_to(k - shift);
}

/* exp(jy) within 8 steps, for |y| <= MOST_PHASE.
 *
 * y = k pi/2 + r with |r| < 0.79. The first two parts of pi/2 have 26 bits each, so their products with k are exact,
 * and r is within 2 u. The series are cut at less than 0.1 u, and Horner's rule loses under 2 steps in each.
 */
INLINE Complex exp_of_imaginary(double y) {
    double shifted = y * 0.6366197723675814 + TO_WHOLE, k = shifted - TO_WHOLE;
    double r = ((y - k * 0x1.921fb5p+0) - k * 0x1.110b46p-26) - k * 0x1.1a62633145c07p-54, r2 = r * r;
    double sine = 1 / 355687428096000.0, cosine = 1 / 20922789888000.0;
    sine = sine * r2 - 1 / 1307674368000.0, cosine = cosine * r2 - 1 / 87178291200.0;
    sine = sine * r2 + 1 / 6227020800.0, cosine = cosine * r2 + 1 / 479001600.0;
    sine = sine * r2 - 1 / 39916800.0, cosine = cosine * r2 - 1 / 3628800.0;
    sine = sine * r2 + 1 / 362880.0, cosine = cosine * r2 + 1 / 40320.0;
    sine = sine * r2 - 1 / 5040.0, cosine = cosine * r2 - 1 / 720.0;
    sine = sine * r2 + 1 / 120.0, cosine = cosine * r2 + 1 / 24.0;
    sine = sine * r2 - 1 / 6.0, cosine = cosine * r2 - 1 / 2.0;
    uint64_t s = bits_of(r + r * (r2 * sine)), c = bits_of(1 + r2 * cosine);
    /* Times j**k: an odd k swaps the parts, and the signs follow the quadrant. */
    uint64_t quadrant = bits_of(shifted), swap = (s ^ c) & (0 - (quadrant & 1));
    return (Complex){from_bits(c ^ swap ^ (((quadrant + 1) & 2) << 62)), from_bits(s ^ swap ^ ((quadrant & 2) << 62))};
}

#endif
