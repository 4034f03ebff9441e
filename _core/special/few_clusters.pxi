# Sums for each cluster, and the wild bootstrap's draws, which need nothing but those sums.

def add_group_products(cnp.ndarray out, cnp.ndarray left, cnp.ndarray right, cnp.ndarray groups):
    """Add each row's outer product of `left` and `right` to out[its int64 group]."""
    if out is None or left is None or out.ndim != 3 or left.ndim != 2:
        raise ValueError("the sums need three dimensions, and the rows two")
    cdef Py_ssize_t count = out.shape[0]
    cdef Py_ssize_t height = out.shape[1]
    cdef Py_ssize_t width = out.shape[2]
    cdef Py_ssize_t n = left.shape[0]
    cdef double* sums = doubles(out, count * height * width)
    cdef const double* x = doubles(left, n * height)
    cdef const double* z = doubles(right, n * width)
    cdef const int64_t* numbers = <int64_t*>checked_data(groups, cnp.NPY_INT64, n)
    cdef Py_ssize_t i, a
    for i in range(n):
        if not 0 <= numbers[i] < count:
            raise IndexError("a group's number is out of range")
    with nogil:
        for i in range(n):
            for a in range(height):
                if x[i * height + a] != 0:  # as most dummies are
                    add_multiple(sums + (numbers[i] * height + a) * width, x[i * height + a],
                                 z + i * width, width)


def wild_draws(cnp.ndarray effects, cnp.ndarray steps, cnp.ndarray pulls, cnp.ndarray draws):
    """Return the (q, B) numerators and the (q, q, B) variances of B bootstrap samples.

    With c = effects (G, q), s = steps (G, k), h = pulls (G, q, k) and v = draws (G, B), the
    estimate moves by d = sum s_g v_g. The numerator is sum c_g v_g, and its variance is the sum
    of e_g e_g', where e_g = c_g v_g - h_g d.
    """
    if pulls is None or draws is None or pulls.ndim != 3 or draws.ndim != 2:
        raise ValueError("pulls needs three dimensions, and draws two")
    cdef Py_ssize_t count = pulls.shape[0]
    cdef Py_ssize_t q = pulls.shape[1]
    cdef Py_ssize_t k = pulls.shape[2]
    cdef Py_ssize_t total = draws.shape[1]
    cdef const double* c = doubles(effects, count * q)
    cdef const double* s = doubles(steps, count * k)
    cdef const double* h = doubles(pulls, count * q * k)
    cdef const double* all_draws = doubles(draws, count * total)
    cdef cnp.ndarray numerators = zeros(q, total)
    cdef cnp.ndarray variances = zeros(q * q, total)
    cdef double* numerators_out = data(numerators)
    cdef double* variances_out = data(variances)
    cdef Scratch scratch = Scratch()
    cdef double** moves = scratch.columns(k)
    cdef double** errors = scratch.columns(q)
    cdef const double* v
    cdef double* out
    cdef Py_ssize_t start, size, g, a, b, i, j
    with nogil:
        for start from 0 <= start < total by BLOCK:
            size = min(<Py_ssize_t>BLOCK, total - start)
            for j in range(k):
                memset(moves[j], 0, size * sizeof(double))
            for g in range(count):
                v = all_draws + g * total + start
                for j in range(k):
                    add_multiple(moves[j], s[g * k + j], v, size)
            for g in range(count):
                v = all_draws + g * total + start
                for a in range(q):
                    add_multiple(numerators_out + a * total + start, c[g * q + a], v, size)
                    for i in range(size):
                        errors[a][i] = c[g * q + a] * v[i]
                    for j in range(k):
                        add_multiple(errors[a], -h[(g * q + a) * k + j], moves[j], size)
                for a in range(q):
                    for b in range(q):
                        out = variances_out + (a * q + b) * total + start
                        for i in range(size):
                            out[i] += errors[a][i] * errors[b][i]
    return numerators, variances.reshape(q, q, total)
