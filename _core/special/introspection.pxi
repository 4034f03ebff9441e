# What Python may ask of the vector code itself.

def supports_avx2():
    return cpu_has_avx2()


def elementary(str name, cnp.ndarray x):
    """Apply one of the vector functions, so that tests can reach it."""
    cdef Py_ssize_t i, n = cnp.PyArray_SIZE(x)
    cdef double* values = doubles(x, n)
    cdef cnp.ndarray out = zeros(n)
    cdef vec v
    cdef int which = ["exp", "exp_minus_abs", "one_minus_exp_minus", "log", "log1p",
                      "scaled_normal_tail"].index(name)
    for i in range(n):
        v = splat(values[i])
        if which < 3:
            v = vexp(v) if which == 0 else exp_minus_abs(v) if which == 1 else (
                one_minus_exp_minus(v))
        else:
            v = vlog(v) if which == 3 else vlog1p(v) if which == 4 else scaled_normal_tail(v)
        data(out)[i] = lane(v, i % LANES)
    return out
