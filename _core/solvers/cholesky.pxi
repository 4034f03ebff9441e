# The Cholesky factorisation of small row-major matrices, callable without the GIL. A `root` is the
# lower triangular L with L L' = matrix. A pivot over its diagonal entry is the 1 - R^2 of that
# column on those before it, if the matrix is a Gram matrix.

# A relative pivot no larger than this is rounding error, so the factorisation fails.
cdef const double ROUNDING_PIVOT = 1e-15
# Below this relative pivot a solution has about three digits, so its matrix counts as singular.
cdef const double SINGULAR_PIVOT = 1e-13


cdef double cholesky(const double* matrix, Py_ssize_t p, double ridge,
                     double* root) noexcept nogil:
    """Factor matrix + ridge I. Return the least relative pivot, or 0 if the factorisation fails."""
    cdef Py_ssize_t i, j
    cdef double pivot, diagonal
    cdef double least = 1
    for i in range(p):
        for j in range(i):
            root[i * p + j] = (
                (matrix[i * p + j] - dot(root + i * p, root + j * p, j)) / root[j * p + j])
        diagonal = matrix[i * p + i] + ridge
        pivot = diagonal - dot(root + i * p, root + i * p, i)
        if not (pivot > ROUNDING_PIVOT * diagonal and pivot > 0):
            return 0
        least = min(least, pivot / diagonal)
        root[i * p + i] = sqrt(pivot)
    return least


cdef void cholesky_solve(const double* root, Py_ssize_t p, double* x) noexcept nogil:
    """Replace x by inv(matrix) x."""
    cdef Py_ssize_t i, j
    for i in range(p):
        x[i] = (x[i] - dot(root + i * p, x, i)) / root[i * p + i]
    for i in range(p - 1, -1, -1):
        x[i] /= root[i * p + i]
        for j in range(i):
            x[j] -= root[i * p + j] * x[i]


cdef void cholesky_invert(const double* root, Py_ssize_t p, double* inverse) noexcept nogil:
    """Fill `inverse` with inv(matrix), made exactly symmetric."""
    cdef Py_ssize_t j
    memset(inverse, 0, p * p * sizeof(double))
    for j in range(p):
        inverse[j * p + j] = 1
        cholesky_solve(root, p, inverse + j * p)
    mirror_lower(inverse, p)


def least_pivot(cnp.ndarray matrix):
    """Return the least 1 - R^2 of a column on those before it, from their Gram matrix."""
    cdef Py_ssize_t p = len(matrix)
    cdef cnp.ndarray root = zeros(p, p)
    return cholesky(doubles(matrix, p * p), p, 0, data(root))


def invert(cnp.ndarray matrix):
    """Return the inverse of a positive definite matrix, or None for any other."""
    cdef Py_ssize_t p = len(matrix)
    cdef cnp.ndarray root = zeros(p, p)
    cdef cnp.ndarray inverse = zeros(p, p)
    if cholesky(doubles(matrix, p * p), p, 0, data(root)) == 0:
        return None
    cholesky_invert(data(root), p, data(inverse))
    return inverse
