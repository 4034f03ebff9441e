# The Cholesky factorisation of row-major matrices, callable without the GIL. A `root` is the
# lower triangular L with L L' = matrix. A pivot over its diagonal entry is the 1 - R^2 of that
# column on those before it, if the matrix is a Gram matrix.

# A relative pivot no larger than this is rounding error, so the factorisation fails.
cdef const double ROUNDING_PIVOT = 1e-15
# Below this relative pivot a solution has about three digits, so its matrix counts as singular.
cdef const double SINGULAR_PIVOT = 1e-13


cdef enum:
    PANEL = 64              # rows and columns that are factored together; a multiple of LANES


cdef void subtract_earlier_columns(double* root, Py_ssize_t p, Py_ssize_t top, int height,
                                   Py_ssize_t left, int width) noexcept nogil:
    """Subtract from one panel the products of its rows and columns in the root before `left`."""
    cdef double* rows[PANEL]
    cdef double* columns[PANEL]
    cdef double[BLOCK] minus_ones
    cdef Py_ssize_t start
    cdef int i
    fill(minus_ones, 0, BLOCK, -1)
    for start from 0 <= start < left by BLOCK:
        for i in range(height):
            rows[i] = root + (top + i) * p + start
        for i in range(width):
            columns[i] = root + (left + i) * p + start
        add_products(rows, height, columns, width, minus_ones, min(<Py_ssize_t>BLOCK, left - start),
                     top == left, root + top * p + left, p, NULL)


cdef double cholesky(const double* matrix, Py_ssize_t p, double ridge,
                     double* root) noexcept nogil:
    """Factor matrix + ridge I. Return the least relative pivot, or 0 if the factorisation fails.

    Only the lower triangles are read and are right. Working by panels keeps the rows in cache.
    """
    cdef Py_ssize_t i, j, top, left, bottom
    cdef double pivot, diagonal
    cdef double least = 1
    cdef double* row
    for top from 0 <= top < p by PANEL:
        bottom = min(top + PANEL, p)
        for i in range(top, bottom):
            memcpy(root + i * p, matrix + i * p, (i + 1) * sizeof(double))
        for left from 0 <= left <= top by PANEL:
            if left:
                subtract_earlier_columns(root, p, top, bottom - top, left,
                                         min(<Py_ssize_t>PANEL, p - left))
            for i in range(top, bottom):
                row = root + i * p + left
                for j in range(min(<Py_ssize_t>PANEL, i - left)):
                    row[j] = ((row[j] - dot(row, root + (left + j) * p + left, j))
                              / root[(left + j) * (p + 1)])
                if left == top:
                    diagonal = matrix[i * p + i] + ridge
                    pivot = root[i * p + i] + ridge - dot(row, row, i - left)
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
    """Fill `inverse` with inv(matrix) = U U', where U = inv(L)', made exactly symmetric."""
    cdef Py_ssize_t i, j
    cdef double* row
    for j in range(p):      # U takes the upper triangle
        row = inverse + j * p
        row[j] = 1 / root[j * p + j]
        for i in range(j + 1, p):
            row[i] = -dot(root + i * p + j, row + j, i - j) / root[i * p + i]
    for i in range(p):      # the diagonal comes last, as no later row needs it
        for j in range(i + 1):
            inverse[i * p + j] = dot(inverse + i * p + i, inverse + j * p + i, p - i)
    mirror_lower(inverse, p)


def invert(cnp.ndarray matrix):
    """Return the inverse of a positive definite matrix, or None for any other."""
    cdef Py_ssize_t p = len(matrix)
    cdef cnp.ndarray root = zeros(p, p)
    cdef cnp.ndarray inverse = zeros(p, p)
    if cholesky(doubles(matrix, p * p), p, 0, data(root)) == 0:
        return None
    cholesky_invert(data(root), p, data(inverse))
    return inverse


def invert_each(cnp.ndarray matrices):
    """Return the inverses of (R, p, p) matrices; NaN for any that is singular or not definite."""
    if matrices is None or matrices.ndim != 3:
        raise ValueError("the matrices need three dimensions")
    cdef Py_ssize_t i
    cdef Py_ssize_t count = matrices.shape[0]
    cdef Py_ssize_t p = matrices.shape[1]
    cdef const double* given = doubles(matrices, count * p * p)
    cdef cnp.ndarray scratch = zeros(p, p)
    cdef cnp.ndarray inverses = zeros(count * p, p)
    inverses.fill(NAN)
    cdef double* root = data(scratch)
    cdef double* out = data(inverses)
    with nogil:
        for i in range(count):
            if cholesky(given + i * p * p, p, 0, root) > SINGULAR_PIVOT:
                cholesky_invert(root, p, out + i * p * p)
    return inverses.reshape(count, p, p)
