# Normal discriminant analysis. Packed column 0 is the constant, and k features follow.

cdef struct Discriminant:
    int k
    int classes
    double* sums            # (classes, 1 + k): each class's count, then its summed deviations
    double* products        # (k, k): of the deviations
    double* means           # (classes, k): what the deviations are taken from
    double* inverse         # of the pooled covariance
    double* loadings        # (classes, k): inverse @ mean
    double* coefficients    # (classes - 1, 1 + k): each class against the first
    double* cov             # of the coefficients
    double* work


cdef Discriminant new_discriminant(int k, int classes, bint with_cov, Scratch scratch) except *:
    cdef Py_ssize_t p = (classes - 1) * (1 + k), square = <Py_ssize_t>k * k
    return Discriminant(k, classes, scratch.take(classes * (1 + k)), scratch.take(square),
                        scratch.take(classes * k), scratch.take(square), scratch.take(classes * k),
                        scratch.take(p), scratch.take(p * p if with_cov else 0),
                        scratch.take(square + 2 * classes * k))


cdef bint pack_deviations(Plan* w, const Discriminant* d, Py_ssize_t start, int rows,
                          int* code) noexcept nogil:
    """Pack each row's class, weight and deviation from `means`. Return whether classes exist."""
    cdef double* y = w.block.outcome[0]
    cdef int i, j
    pack(&w.view, &w.packing, start, rows, w.packed, NULL)
    pack_column(&w.view, w.outcomes[0], start, rows, 0, 1, y)
    pack_weight(&w.view, w.weights, w.weight_count, start, rows, w.packed[d.k + 2])
    for i in range(rows):
        if not 0 <= y[i] < d.classes:
            return False
        code[i] = <int>y[i]
    for j in range(d.k):
        for i in range(rows):
            w.packed[1 + j][i] -= d.means[code[i] * d.k + j]
    return True


cdef bint sum_classes(Plan* w, Discriminant* d) noexcept nogil:
    cdef int[BLOCK] code
    cdef int i, j, rows, k = d.k
    cdef double* weight = w.packed[k + 2]
    cdef Py_ssize_t start
    memset(d.sums, 0, d.classes * (1 + k) * sizeof(double))
    memset(d.products, 0, <size_t>k * k * sizeof(double))
    for start from 0 <= start < w.view.rows by BLOCK:
        rows = min(<Py_ssize_t>BLOCK, w.view.rows - start)
        if not pack_deviations(w, d, start, rows, code):
            return False
        for i in range(rows):
            d.sums[code[i] * (1 + k)] += weight[i]
            for j in range(1, 1 + k):
                d.sums[code[i] * (1 + k) + j] += weight[i] * w.packed[j][i]
        start_prefetch(&w.prefetcher, start + BLOCK)
        add_products(w.packed + 1, k, w.packed + 1, k, weight, padded(rows), True, d.products, k,
                     &w.prefetcher)
    mirror_lower(d.products, k)
    return True


cdef double pool_classes(Discriminant* d) noexcept nogil:
    """Turn the sums into means and the pooled covariance. Return the number of observations."""
    cdef int c, i, j, k = d.k
    cdef double n = 0
    cdef double* sums
    for c in range(d.classes):
        sums = d.sums + c * (1 + k)
        n += sums[0]
        for i in range(k):
            d.means[c * k + i] += sums[1 + i] / sums[0]
            for j in range(k):
                d.products[i * k + j] -= sums[1 + i] * sums[1 + j] / sums[0]
    for i in range(k * k):
        d.products[i] /= n
    return n


cdef inline double bordered(const Discriminant* d, const double* u, const double* v, double corner,
                            int i, int j) noexcept nogil:
    """Return an entry of [[corner, -u'], [-v, inverse]]."""
    if i == 0:
        return -u[j - 1] if j else corner
    return d.inverse[(i - 1) * d.k + j - 1] if j else -v[i - 1]


cdef bint discriminate(Discriminant* d, double n) noexcept nogil:
    """Find the implied logit coefficients and their covariance, V_DA / n.

    By the delta method, with independent errors in the shares, the means and the covariance.
    For the slopes of two classes it is (1 / (pi0 pi1) + D^2) inverse + beta beta'.
    """
    cdef int a, b, c, i, j, k = d.k, size = 1 + d.k
    cdef Py_ssize_t p = (d.classes - 1) * size
    cdef double* middle = d.work + k * k        # halfway between each class's mean and the first's
    cdef double* tilt = middle + d.classes * k  # inverse @ middle
    cdef double* first
    cdef double* second
    cdef double shared, corner, across, back, value
    if cholesky(d.products, k, 0, d.work) < 1e-13:
        return False
    cholesky_invert(d.work, k, d.inverse)
    for c in range(d.classes):
        for i in range(k):
            d.loadings[c * k + i] = dot(d.inverse + i * k, d.means + c * k, k)
            middle[c * k + i] = (d.means[c * k + i] + d.means[i]) / 2
            tilt[c * k + i] = (d.loadings[c * k + i] + d.loadings[i]) / 2
    for a in range(1, d.classes):
        first = d.coefficients + (a - 1) * size
        for i in range(k):
            first[1 + i] = d.loadings[a * k + i] - d.loadings[i]
        first[0] = log(d.sums[a * size] / d.sums[0]) - dot(middle + a * k, first + 1, k)
        for b in range(1, a + 1):
            second = d.coefficients + (b - 1) * size
            shared = dot(first + 1, d.means + b * k, k) - dot(first + 1, d.means, k)
            corner = dot(tilt + a * k, middle + b * k, k)
            across = -dot(middle + a * k, second + 1, k)
            back = -dot(middle + b * k, first + 1, k)
            for i in range(size):
                for j in range(size):
                    value = (shared * bordered(d, tilt + a * k, tilt + b * k, corner, i, j)
                             + (second[i] if i else across) * (first[j] if j else back)) / n
                    for c from 0 <= c <= (a if a == b else 0) by a:
                        value += bordered(
                            d, d.loadings + c * k, d.loadings + c * k,
                            0 if i or j else 1 + dot(d.loadings + c * k, d.means + c * k, k), i, j,
                        ) / d.sums[c * size]
                    d.cov[((a - 1) * size + i) * p + (b - 1) * size + j] = value
    mirror_lower(d.cov, p)
    return True


def class_sums(kernel, Table table not None, cnp.ndarray means):
    """Return each class's count and summed deviations from `means`, and their products."""
    cdef Scratch scratch = Scratch()
    cdef Plan w
    make_plan(&w, kernel, table, scratch)
    if w.packing.width < 2 or w.outcome_count != 1:
        raise ValueError("class sums need a constant, features and one outcome")
    cdef Discriminant d = new_discriminant(w.packing.width - 1, len(means), False, scratch)
    cdef bint is_coded
    d.means = doubles(means, d.classes * d.k)
    with nogil:
        is_coded = sum_classes(&w, &d)
    if not is_coded:
        raise ValueError("an outcome is not the code of a class")
    return copied(d.sums, d.classes, 1 + d.k), copied(d.products, d.k, d.k)


def discriminant(cnp.ndarray counts, cnp.ndarray means, cnp.ndarray covariance):
    """Return the implied logit coefficients and their covariance; None if they do not exist."""
    cdef Scratch scratch = Scratch()
    cdef Discriminant d = new_discriminant(len(covariance), len(counts), True, scratch)
    cdef int c, p = (d.classes - 1) * (1 + d.k)
    d.means, d.products = doubles(means, d.classes * d.k), doubles(covariance, d.k * d.k)
    for c in range(d.classes):
        d.sums[c * (1 + d.k)] = doubles(counts, d.classes)[c]
    if not discriminate(&d, counts.sum()):
        return None
    return copied(d.coefficients, 1, p)[0], copied(d.cov, p, p)
