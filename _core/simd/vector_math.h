/* exp, log and the normal tail on vectors, each good to a few units in the last place. */
#pragma once
#include "vector.h"

/* Chebyshev fits, printed by make_coefficients.py. */
static const double EXP_SERIES[10] = { /* error 1e-16 */
    0.5000000000000001, 0.16666666666666669, 0.041666666666624136,
    0.008333333333330063, 0.001388888891720967, 0.00019841269863050506,
    2.4801521302241082e-05, 2.7557268464831627e-06, 2.7620085455018414e-07,
    2.510038319586702e-08,
};
static const double LOG_SERIES[8] = { /* error 1e-18 */
    0.3333333333333333, 0.2000000000000044, 0.14285714285401627,
    0.11111111195897364, 0.09090897815749122, 0.07693120086223919,
    0.06634380281018362, 0.06543378833476035,
};
static const double TAIL_SERIES[24] = { /* error 1e-17 */
    0.46151582985003775, -0.09155228183400893, 0.03103036842596369,
    0.010002352385220747, -0.02640104296630763, 0.02453696324390185,
    -0.015170415402525146, 0.006522000665119207, -0.0016760723444742157,
    7.79161509574746e-06, 0.00018233414474988366, -5.3607652870422455e-05,
    -9.896096712884405e-06, 9.060011716331426e-06, -7.034836922558877e-08,
    -1.3077682743993349e-06, 1.278804945396261e-07, 1.9663442631364518e-07,
    -2.6287875968778985e-08, -3.120147211147667e-08, 3.6280682399194867e-09,
    4.500725392479864e-09, -2.8233272215141205e-10, -3.9886338590692045e-10,
};

/* LN2_HIGH has 21 trailing zero bits, so its product with an exponent is exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds a small number to an integer and leaves it in the low bits. */
#define ROUNDER 0x1.8p52
#define INVERSE_LN2 1.4426950408889634

/* The layout of a double. */
#define MANTISSA_BITS 52
#define EXPONENT_BIAS 1023
#define SMALLEST_NORMAL 0x1p-1022

#define EXP_UNDERFLOW 746 /* exp(-746) rounds to 0 */
#define EXP_OVERFLOW 710  /* exp(710) rounds to infinity */
#define EXP_NEGLIGIBLE 50 /* 1 - exp(-50) rounds to 1 */
/* Added to the bits of a double, this carries into the exponent if the mantissa reaches sqrt(2). */
#define SQRT2_CARRY 0x00095f619980c433
/* TAIL_SERIES is in t = (x - 5) / (x + 5), which maps x >= 0 onto [-1, 1). */
#define TAIL_CENTER 5

/* The sum of series[i] x^i, for an even number of terms. Horner's rule runs on the even and the
   odd terms apart, which halves the dependency chain. */
INLINE vec polynomial(const double *series, int terms, vec x) {
    vec square = x * x;
    vec even = splat(series[terms - 2]);
    vec odd = splat(series[terms - 1]);
#pragma GCC unroll 16
    for (int i = terms - 4; i >= 0; i -= 2) {
        even = even * square + series[i];
        odd = odd * square + series[i + 1];
    }
    return odd * x + even;
}

/* Write exp(x) as 2^power (1 + excess). Return the excess, and power + ROUNDER in *rounded. */
INLINE vec reduce_exp(vec x, vec *rounded) {
    *rounded = x * INVERSE_LN2 + ROUNDER;
    vec power = *rounded - ROUNDER;
    vec r = (x - power * LN2_HIGH) - power * LN2_LOW;
    return r + r * r * polynomial(EXP_SERIES, 10, r);
}

/* 2^(power + shift), given power + ROUNDER. The result must be a normal number. */
INLINE vec two_to(vec rounded, int shift) {
    return (vec)(((bits)rounded + (EXPONENT_BIAS + shift)) << MANTISSA_BITS);
}

/* exp(-|x|). Scaling up by 2^64 and down again lets the result be subnormal. */
INLINE vec exp_minus_abs(vec x) {
    vec rounded;
    vec excess = reduce_exp(-vmin(splat(EXP_UNDERFLOW), vabs(x)), &rounded);
    vec power = two_to(rounded, 64);
    return (excess * power + power) * 0x1p-64;
}

/* exp(x). The power of two is applied in halves, each of which is a normal number. */
INLINE vec vexp(vec x) {
    vec rounded;
    vec excess = reduce_exp(vmax(splat(-EXP_UNDERFLOW), vmin(splat(EXP_OVERFLOW), x)), &rounded);
    vec half = (rounded - ROUNDER) * 0.5 + ROUNDER;
    return (1 + excess) * two_to(half, 0) * two_to(rounded - half + ROUNDER, 0);
}

/* 1 - exp(-x) for x >= 0, without cancellation near zero. */
INLINE vec one_minus_exp_minus(vec x) {
    vec rounded;
    vec excess = reduce_exp(-vmin(splat(EXP_NEGLIGIBLE), x), &rounded);
    vec power = two_to(rounded, 0);
    return (1 - power) - power * excess;
}

/* log(x), from x = 2^power (1 + f) with 1 + f in [sqrt(1/2), sqrt(2)). */
INLINE vec vlog(vec x) {
    /* A subnormal x is first made normal, by the factor 2^54. */
    bits subnormal = less(x, splat(SMALLEST_NORMAL));
    bits raw = (bits)where(subnormal, x * 0x1p54, x);
    bits exponent = (raw + SQRT2_CARRY) >> MANTISSA_BITS;
    vec f = (vec)(raw - ((exponent - EXPONENT_BIAS) << MANTISSA_BITS)) - 1;
    /* An integer in the low bits of 2^52 adds itself to it, which converts it to a double. */
    vec power = (vec)(exponent | (bits)splat(0x1p52)) - 0x1p52;
    power -= where(subnormal, splat(EXPONENT_BIAS + 54), splat(EXPONENT_BIAS));
    /* log(1 + f) = 2 atanh(s), and 2 s = f - s f. */
    vec s = f / (2 + f);
    vec z = s * s;
    vec correction = s * (f - 2 * z * polynomial(LOG_SERIES, 8, z));
    vec result = power * LN2_HIGH + (f - (correction - power * LN2_LOW));
    vec not_positive = where(equal(x, splat(0)), splat(-INFINITY), splat(NAN));
    return where(less(splat(0), x), where(less(x, splat(INFINITY)), result, x), not_positive);
}

/* log(1 + x). The second term restores what rounding took from the sum. */
INLINE vec vlog1p(vec x) {
    vec sum = 1 + x;
    return vlog(sum) + (x - (sum - 1)) / sum;
}

/* Q(x) exp(x^2 / 2) for x >= 0, where Q is the upper tail of the standard normal. */
INLINE vec scaled_normal_tail(vec x) {
    vec inverse = 1 / (x + TAIL_CENTER);
    /* Two forms of t, each accurate on its side. */
    vec t = where(less(x, splat(TAIL_CENTER)), 2 * x * inverse - 1, 1 - 2 * TAIL_CENTER * inverse);
    return polynomial(TAIL_SERIES, 24, t) / (x + 1);
}
