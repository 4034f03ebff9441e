"""Print the polynomial coefficients that vector_math.h holds."""

import mpmath as mp

mp.mp.dps = 60

# The reduced arguments' ranges, rounded outward.
EXP_RANGE = (-0.3466, 0.3466)  # |r| <= log(2) / 2
LOG_RANGE = (0, 0.02944)  # z <= ((sqrt(2) - 1) / (sqrt(2) + 1))^2
NEAR_ZERO = 1e-20  # below this a remainder is its limit, to far more digits than a double has


def exp_remainder(r):
    """Return (exp(r) - 1 - r) / r^2."""
    return (mp.expm1(r) - r) / r**2 if abs(r) > NEAR_ZERO else mp.mpf(1) / 2


def atanh_remainder(z):
    """Return (atanh(s) / s - 1) / z at z = s^2."""
    return (mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 1) / z if z else mp.mpf(1) / 3


def scaled_tail(t):
    """Return (x + 1) Q(x) exp(x^2 / 2) at t = (x - 5) / (x + 5), Q the normal tail."""
    if t == 1:
        return 1 / mp.sqrt(2 * mp.pi)
    x = 5 * (1 + t) / (1 - t)
    return (x + 1) * mp.erfc(x / mp.sqrt(2)) / 2 * mp.exp(x * x / 2)


for name, function, interval, terms in [
    ("EXP", exp_remainder, EXP_RANGE, 10),
    ("LOG", atanh_remainder, LOG_RANGE, 8),
    ("TAIL", scaled_tail, (-1, 1), 24),
]:
    coefficients, error = mp.chebyfit(function, interval, terms, error=True, asc=True)
    values = [repr(float(c)) for c in coefficients]
    print(f"static const double {name}_SERIES[{terms}] = {{ /* error {float(error):.0e} */")
    for start in range(0, terms, 3):
        print("    " + ", ".join(values[start : start + 3]) + ",")
    print("};")
