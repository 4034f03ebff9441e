/* A jet is a value with its gradient and Hessian in up to three linear predictors. Arithmetic on
   jets carries the derivatives along exactly; the compiler drops those that are never used. */
#pragma once
#include "vector_math.h"

typedef struct {
    vec value;
    vec gradient[3];
    vec hessian[6]; /* the lower triangle, row by row: 00, 10, 11, 20, 21, 22 */
} Jet;

#define FOR_EACH(a) _Pragma("GCC unroll 3") for (int a = 0; a < 3; a++)
#define FOR_EACH_PAIR(a, b) FOR_EACH(a) _Pragma("GCC unroll 3") for (int b = 0; b <= a; b++)
#define PAIR(a, b) (a * (a + 1) / 2 + b)

/* A number that depends on no predictor. */
INLINE Jet constant(vec value) { return (Jet){value}; }

/* The predictor of the given number itself. */
INLINE Jet variable(vec value, int predictor) {
    Jet x = {value};
    x.gradient[predictor] = splat(1);
    return x;
}

/* f(x) by the chain rule, given f and its first two derivatives at x's value. */
INLINE Jet chain(Jet x, vec f, vec df, vec d2f) {
    Jet y = {f};
    FOR_EACH(a) y.gradient[a] = df * x.gradient[a];
    FOR_EACH_PAIR(a, b)
        y.hessian[PAIR(a, b)] = df * x.hessian[PAIR(a, b)] + d2f * x.gradient[a] * x.gradient[b];
    return y;
}

/* u x + v y, for constants u and v. */
INLINE Jet weighted_sum(vec u, Jet x, vec v, Jet y) {
    Jet z = {u * x.value + v * y.value};
    FOR_EACH(a) z.gradient[a] = u * x.gradient[a] + v * y.gradient[a];
    FOR_EACH_PAIR(a, b)
        z.hessian[PAIR(a, b)] = u * x.hessian[PAIR(a, b)] + v * y.hessian[PAIR(a, b)];
    return z;
}

INLINE Jet plus(Jet x, Jet y) { return weighted_sum(splat(1), x, splat(1), y); }
INLINE Jet minus(Jet x, Jet y) { return weighted_sum(splat(1), x, splat(-1), y); }
INLINE Jet scaled(vec u, Jet x) { return chain(x, u * x.value, u, splat(0)); }

INLINE Jet times(Jet x, Jet y) {
    Jet z = weighted_sum(y.value, x, x.value, y);
    z.value = x.value * y.value;
    FOR_EACH_PAIR(a, b)
        z.hessian[PAIR(a, b)] += x.gradient[a] * y.gradient[b] + x.gradient[b] * y.gradient[a];
    return z;
}

/* x in the lanes that pass the test, and y in the others. */
INLINE Jet jet_where(bits test, Jet x, Jet y) {
    Jet z = {where(test, x.value, y.value)};
    FOR_EACH(a) z.gradient[a] = where(test, x.gradient[a], y.gradient[a]);
    FOR_EACH_PAIR(a, b)
        z.hessian[PAIR(a, b)] = where(test, x.hessian[PAIR(a, b)], y.hessian[PAIR(a, b)]);
    return z;
}

INLINE Jet jet_exp(Jet x) {
    vec f = vexp(x.value);
    return chain(x, f, f, f);
}

/* Dividing first keeps the square of a tiny value's inverse from overflowing. */
INLINE Jet jet_log(Jet x) {
    return chain(scaled(1 / x.value, x), vlog(x.value), splat(1), splat(-1));
}
