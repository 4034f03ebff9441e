# The continuously updated objective for moments that are linear in the parameters.

def linear_cue(cnp.ndarray totals, cnp.ndarray products, cnp.ndarray theta):
    """Return -g' inv(S) g / 2 with its gradient and curvature, as one array; then D and S.

    With a = (1, -theta), g is the sum of a[i] totals[i], and S that of a[i] a[j] products[i, :, j].
    Row j of D is totals[j] less its projection on g, so that the gradient is D inv(S) g. Nothing
    here depends on the number of rows. Where S is singular the value is minus infinity.
    """
    cdef Py_ssize_t i, j, r, c, p = len(theta), m = cnp.PyArray_SIZE(totals) // (1 + len(theta))
    cdef Py_ssize_t q = (1 + p) * m
    cdef double* g_parts = doubles(totals, q)
    cdef double* omega = doubles(products, q * q)
    cdef Scratch scratch = Scratch()
    cdef double* a = scratch.take(1 + p + q * m + m * m + 2 * m + 2 * q)
    cdef double* across = a + 1 + p     # (q, m): each part's covariance with the moments
    cdef double* root = across + q * m
    cdef double* g = root + m * m
    cdef double* solved = g + m
    cdef double* change = solved + m    # (p, m): the derivative of g less that of S times `solved`
    cdef double* work = change + q
    cdef cnp.ndarray sums = zeros(1 + p + p * p), jacobian = zeros(p, m), variance = zeros(m, m)
    cdef double* out = data(sums)
    cdef double* d = data(jacobian)
    cdef double* s = data(variance)
    a[0] = 1
    for j in range(p):
        a[1 + j] = -doubles(theta, p)[j]
    with nogil:
        for r in range(q):
            for j in range(1 + p):
                for c in range(m):
                    across[r * m + c] += a[j] * omega[r * q + j * m + c]
            g[r % m] += a[r // m] * g_parts[r]
            for c in range(m):
                s[r % m * m + c] += a[r // m] * across[r * m + c]
        out[0] = -INFINITY
        if cholesky(s, m, 0, root) > 0:
            memcpy(solved, g, m * sizeof(double))
            cholesky_solve(root, m, solved)
            out[0] = -dot(g, solved, m) / 2
            for r in range(p * m):
                d[r] = change[r] = g_parts[m + r] - dot(across + (m + r) * m, solved, m)
                for c in range(m):
                    change[r] -= across[(m + r - r % m + c) * m + r % m] * solved[c]
            for i in range(p):
                out[1 + i] = dot(d + i * m, solved, m)
                memcpy(work, change + i * m, m * sizeof(double))
                cholesky_solve(root, m, work)
                for j in range(i + 1):
                    out[1 + p + i * p + j] = dot(work, change + j * m, m)
                    for r in range(m):
                        out[1 + p + i * p + j] -= solved[r] * dot(
                            omega + ((1 + i) * m + r) * q + (1 + j) * m, solved, m)
            mirror_lower(out + 1 + p, p)
    return sums, jacobian.T, variance
