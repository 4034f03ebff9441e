/* A value with its first and second derivatives in up to three indices. Arithmetic on jets
   carries the derivatives along exactly; the compiler drops those that are never used. */
#pragma once
#include "vector_math.h"

typedef struct {
    vec value, first[3], second[6]; /* the second ones as a packed triangle */
} Jet;

#define EACH_INDEX _Pragma("GCC unroll 3") for (int a = 0; a < 3; a++)
#define EACH_PAIR EACH_INDEX _Pragma("GCC unroll 3") for (int b = 0; b <= a; b++)
#define AB second[a * (a + 1) / 2 + b]

INLINE Jet constant(vec value) { return (Jet){value}; }

INLINE Jet variable(vec value, int index) {
    Jet x = {value};
    x.first[index] = splat(1);
    return x;
}

/* f(x), given f and its two derivatives at x's value. */
INLINE Jet chain(Jet x, vec f, vec slope, vec bend) {
    Jet y = {f};
    EACH_INDEX y.first[a] = slope * x.first[a];
    EACH_PAIR y.AB = slope * x.AB + bend * x.first[a] * x.first[b];
    return y;
}

INLINE Jet mix(vec u, Jet x, vec v, Jet y) {
    Jet z = {u * x.value + v * y.value};
    EACH_INDEX z.first[a] = u * x.first[a] + v * y.first[a];
    EACH_PAIR z.AB = u * x.AB + v * y.AB;
    return z;
}

INLINE Jet plus(Jet x, Jet y) { return mix(splat(1), x, splat(1), y); }
INLINE Jet minus(Jet x, Jet y) { return mix(splat(1), x, splat(-1), y); }
INLINE Jet scaled(vec u, Jet x) { return chain(x, u * x.value, u, splat(0)); }

INLINE Jet times(Jet x, Jet y) {
    Jet z = mix(y.value, x, x.value, y);
    z.value = x.value * y.value;
    EACH_PAIR z.AB += x.first[a] * y.first[b] + x.first[b] * y.first[a];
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
