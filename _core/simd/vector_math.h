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

/* Horner's rule on the even and the odd terms apart, which halves the dependency chain. */
INLINE vec polynomial(const double *series, int terms, vec x) {
    vec square = x * x, even = splat(series[terms - 2]), odd = splat(series[terms - 1]);
#pragma GCC unroll 16
    for (int i = terms - 4; i >= 0; i -= 2) {
        even = even * square + series[i];
        odd = odd * square + series[i + 1];
    }
    return odd * x + even;
}

/* Write exp(x) as 2^power (1 + result), with power + ROUNDER in *rounded. */
INLINE vec reduce_exp(vec x, vec *rounded) {
    *rounded = x * 1.4426950408889634 + ROUNDER;
    vec power = *rounded - ROUNDER;
    vec r = (x - power * LN2_HIGH) - power * LN2_LOW;
    return r + r * r * polynomial(EXP_SERIES, 10, r);
}

INLINE vec two_to(vec rounded, int shift) { return (vec)(((bits)rounded + (1023 + shift)) << 52); }

/* exp(-|x|). Scaling in two steps lets the result be subnormal. */
INLINE vec exp_minus_abs(vec x) {
    vec rounded, excess = reduce_exp(-vmin(splat(746), vabs(x)), &rounded);
    vec power = two_to(rounded, 64);
    return (excess * power + power) * 0x1p-64;
}

INLINE vec vexp(vec x) {
    vec rounded, excess = reduce_exp(vmax(splat(-746), vmin(splat(710), x)), &rounded);
    vec half = (rounded - ROUNDER) * 0.5 + ROUNDER;
    return (1 + excess) * two_to(half, 0) * two_to(rounded - half + ROUNDER, 0);
}

/* 1 - exp(-x) for x >= 0, without cancellation near zero. */
INLINE vec one_minus_exp_minus(vec x) {
    vec rounded, excess = reduce_exp(-vmin(splat(50), x), &rounded);
    vec power = two_to(rounded, 0);
    return (1 - power) - power * excess;
}

INLINE vec vlog(vec x) {
    bits tiny = less(x, splat(0x1p-1022));
    bits raw = (bits)where(tiny, x * 0x1p54, x);
    /* The offset carries into the exponent at sqrt(2), so 1 + f lies in [sqrt(.5), sqrt(2)). */
    bits exponent = (raw + 0x00095f619980c433) >> 52;
    vec f = (vec)(raw - ((exponent - 1023) << 52)) - 1;
    vec power = (vec)(exponent | (bits)splat(0x1p52)) - 0x1p52;
    power -= where(tiny, splat(1023 + 54), splat(1023));
    /* log(1 + f) = 2 atanh(s), and 2 s = f - s f. */
    vec s = f / (2 + f), z = s * s;
    vec correction = s * (f - 2 * z * polynomial(LOG_SERIES, 8, z));
    vec result = power * LN2_HIGH + (f - (correction - power * LN2_LOW));
    vec outside = where(equal(x, splat(0)), splat(-INFINITY), splat(NAN));
    return where(less(splat(0), x), where(less(x, splat(INFINITY)), result, x), outside);
}

INLINE vec vlog1p(vec x) {
    vec sum = 1 + x;
    return vlog(sum) + (x - (sum - 1)) / sum;
}

/* Q(x) exp(x^2 / 2) for x >= 0, where Q is the upper tail of the standard normal. */
INLINE vec scaled_normal_tail(vec x) {
    vec inverse = 1 / (x + 5);
    vec t = where(less(x, splat(5)), 2 * x * inverse - 1, 1 - 10 * inverse);
    return polynomial(TAIL_SERIES, 24, t) / (x + 1);
}
