# What Python may ask of the vector code itself.

def supports_avx2():
    """Return whether this processor can run the avx2 build."""
    return cpu_has_avx2()


def elementary(str name, cnp.ndarray x):
    """Apply a function of vector_math.h to each value, so that tests can check its accuracy."""
    cdef Py_ssize_t i
    cdef Py_ssize_t n = cnp.PyArray_SIZE(x)
    cdef double* values = doubles(x, n)
    cdef cnp.ndarray result = zeros(n)
    cdef vec argument, value
    cdef int which = ["exp", "exp_minus_abs", "one_minus_exp_minus", "log", "log1p",
                      "scaled_normal_tail"].index(name)
    for i in range(n):
        argument = splat(values[i])
        if which == 0:
            value = vexp(argument)
        elif which == 1:
            value = exp_minus_abs(argument)
        elif which == 2:
            value = one_minus_exp_minus(argument)
        elif which == 3:
            value = vlog(argument)
        elif which == 4:
            value = vlog1p(argument)
        else:
            value = scaled_normal_tail(argument)
        data(result)[i] = lane(value, i % LANES)    # each lane in turn
    return result
