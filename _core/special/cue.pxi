# The continuously updated GMM objective, for m moments that are linear in p parameters. The moments
# are a sum of 1 + p parts with the coefficients a = (1, -theta), so nothing here depends on the
# number of rows:
#   g = sum of a[i] totals[i]                     the summed moments
#   S = sum of a[i] a[j] products[i, :, j, :]     their covariance
#   C[i] = sum of a[j] products[i, :, j, :]       the covariance of part i with them
# With v = inv(S) g, and i and j for the parts of two parameters:
#   value              -g'v / 2
#   gradient[i]        D[i]'v, where D[i] = totals[i] - C[i] v
#   neg_hessian[i, j]  E[i]' inv(S) E[j] - v' products[i, :, j, :] v, where E[i] = D[i] - C[i]'v

def linear_cue(cnp.ndarray totals, cnp.ndarray products, cnp.ndarray theta):
    """Return -g' inv(S) g / 2, its gradient and minus its Hessian in one array; then D' and S.

    D' is minus the (m, p) Jacobian of g, less its projection on g. Where S is singular the value
    is minus infinity.
    """
    cdef Py_ssize_t i, j, r, c
    cdef Py_ssize_t p = len(theta)
    cdef Py_ssize_t m = cnp.PyArray_SIZE(totals) // (1 + p)
    cdef Py_ssize_t q = (1 + p) * m     # a position r < q is moment r % m of part r // m
    cdef double* part_totals = doubles(totals, q)
    cdef double* part_products = doubles(products, q * q)

    cdef Scratch scratch = Scratch()
    cdef double* a = scratch.take(1 + p + q * m + m * m + 2 * m + 2 * q)
    cdef double* part_covariances = a + 1 + p       # C, (q, m)
    cdef double* root = part_covariances + q * m    # of S
    cdef double* g = root + m * m
    cdef double* v = g + m
    cdef double* e = v + m                          # E, (p, m)
    cdef double* solved_e = e + q                   # inv(S) E[i]

    cdef cnp.ndarray result = zeros(count_sums(p, with_hessian=True))
    cdef cnp.ndarray jacobian = zeros(p, m)
    cdef cnp.ndarray covariance = zeros(m, m)
    cdef double* value = data(result)
    cdef double* gradient = value + 1
    cdef double* neg_hessian = gradient + p
    cdef double* d = data(jacobian)
    cdef double* s = data(covariance)

    a[0] = 1
    for j in range(p):
        a[1 + j] = -doubles(theta, p)[j]
    with nogil:
        for r in range(q):
            for j in range(1 + p):
                for c in range(m):
                    part_covariances[r * m + c] += a[j] * part_products[r * q + j * m + c]
            g[r % m] += a[r // m] * part_totals[r]
            for c in range(m):
                s[r % m * m + c] += a[r // m] * part_covariances[r * m + c]
        value[0] = -INFINITY
        if cholesky(s, m, 0, root) > 0:
            memcpy(v, g, m * sizeof(double))
            cholesky_solve(root, m, v)
            value[0] = -dot(g, v, m) / 2
            # The parameters' parts start at position m.
            for r in range(p * m):
                d[r] = part_totals[m + r] - dot(part_covariances + (m + r) * m, v, m)
                e[r] = d[r]
                for c in range(m):
                    e[r] -= part_covariances[(m + r - r % m + c) * m + r % m] * v[c]
            for i in range(p):
                gradient[i] = dot(d + i * m, v, m)
                memcpy(solved_e, e + i * m, m * sizeof(double))
                cholesky_solve(root, m, solved_e)
                for j in range(i + 1):
                    neg_hessian[i * p + j] = dot(solved_e, e + j * m, m)
                    for r in range(m):
                        neg_hessian[i * p + j] -= v[r] * dot(
                            part_products + ((1 + i) * m + r) * q + (1 + j) * m, v, m)
            mirror_lower(neg_hessian, p)
    return result, jacobian.T, covariance
