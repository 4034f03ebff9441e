# Normal discriminant analysis: k features are normal within each class, with one covariance.
# Packed column 0 is the constant, and the features follow. Class 0 is the base.

cdef struct Discriminant:
    int k
    int classes
    double* sums            # (classes, 1 + k): each class's count, then its summed deviations
    double* products        # (k, k): of the deviations; after pooling, the covariance
    double* means           # (classes, k): what deviations are taken from; after pooling, the means
    double* root            # (k, k): of the covariance
    double* precision       # (k, k): its inverse
    double* loadings        # (classes, k): precision @ mean
    double* midpoints       # (classes, k): halfway between each class's mean and the base's
    double* mid_loadings    # (classes, k): precision @ midpoint
    double* coefficients    # (classes - 1, 1 + k): of each class's log-odds against the base
    double* cov             # of the coefficients


cdef Discriminant new_discriminant(int k, int classes, bint with_cov, Scratch scratch) except *:
    cdef Py_ssize_t p = (classes - 1) * (1 + k)
    cdef Py_ssize_t square = <Py_ssize_t>k * k
    cdef Discriminant analysis
    analysis.k = k
    analysis.classes = classes
    analysis.sums = scratch.take(classes * (1 + k))
    analysis.products = scratch.take(square)
    analysis.means = scratch.take(classes * k)
    analysis.root = scratch.take(square)
    analysis.precision = scratch.take(square)
    analysis.loadings = scratch.take(3 * classes * k)
    analysis.midpoints = analysis.loadings + classes * k
    analysis.mid_loadings = analysis.midpoints + classes * k
    analysis.coefficients = scratch.take(p)
    analysis.cov = scratch.take(p * p if with_cov else 0)
    return analysis


cdef inline double class_count(const Discriminant* analysis, int code) noexcept nogil:
    return analysis.sums[code * (1 + analysis.k)]


cdef bint pack_deviations(Plan* plan, const Discriminant* analysis, Py_ssize_t start, int rows,
                          int* codes) noexcept nogil:
    """Pack each row's class, its weight and its deviations from that class's `means`.

    Return whether every outcome is the code of a class.
    """
    cdef double* y = plan.block.outcome[0]
    cdef int i, j
    pack(&plan.view, &plan.packing, start, rows, plan.packed, NULL)
    pack_column(&plan.view, plan.outcomes[0], start, rows, 0, 1, y)
    pack_weight(&plan.view, plan.weights, plan.weight_count, start, rows, plan.weight)
    for i in range(rows):
        if not 0 <= y[i] < analysis.classes:
            return False
        codes[i] = <int>y[i]
    for j in range(analysis.k):
        for i in range(rows):
            plan.packed[1 + j][i] -= analysis.means[codes[i] * analysis.k + j]
    return True


cdef bint sum_classes(Plan* plan, Discriminant* analysis) noexcept nogil:
    """Fill `sums` and `products` in one pass. Return whether every outcome is a class's code."""
    cdef int[BLOCK] codes
    cdef int i, j, rows
    cdef int k = analysis.k
    cdef double* weight = plan.weight
    cdef Py_ssize_t start
    memset(analysis.sums, 0, analysis.classes * (1 + k) * sizeof(double))
    memset(analysis.products, 0, <size_t>k * k * sizeof(double))
    for start from 0 <= start < plan.view.rows by BLOCK:
        rows = min(<Py_ssize_t>BLOCK, plan.view.rows - start)
        if not pack_deviations(plan, analysis, start, rows, codes):
            return False
        for i in range(rows):
            analysis.sums[codes[i] * (1 + k)] += weight[i]
            for j in range(1, 1 + k):
                analysis.sums[codes[i] * (1 + k) + j] += weight[i] * plan.packed[j][i]
        start_prefetch(&plan.prefetcher, start + BLOCK)
        add_products(plan.packed + 1, k, plan.packed + 1, k, weight, padded(rows), True,
                     analysis.products, k, &plan.prefetcher)
    mirror_lower(analysis.products, k)
    return True


cdef double pool_classes(Discriminant* analysis) noexcept nogil:
    """Turn the sums into means and the pooled covariance. Return the number of observations."""
    cdef int c, i, j
    cdef int k = analysis.k
    cdef double n = 0
    cdef double* sums
    for c in range(analysis.classes):
        sums = analysis.sums + c * (1 + k)
        n += sums[0]
        for i in range(k):
            analysis.means[c * k + i] += sums[1 + i] / sums[0]
            for j in range(k):
                analysis.products[i * k + j] -= sums[1 + i] * sums[1 + j] / sums[0]
    for i in range(k * k):
        analysis.products[i] /= n
    return n


cdef inline double bordered(const Discriminant* analysis, const double* u, const double* v,
                            double corner, int i, int j) noexcept nogil:
    """Return the entry (i, j) of [[corner, -u'], [-v, precision]]."""
    if i == 0:
        return -u[j - 1] if j else corner
    return analysis.precision[(i - 1) * analysis.k + j - 1] if j else -v[i - 1]


cdef inline void fill_covariance(Discriminant* analysis, int a, int b, double n) noexcept nogil:
    """Fill the covariance of class a's coefficients with class b's, for 1 <= b <= a.

    It follows by the delta method from independent errors in the pooled covariance, and in each
    class's share and mean. For the slope coefficients beta of two classes with the shares pi and
    the Mahalanobis distance D, it is ((1 / (pi0 pi1) + D^2) precision + beta beta') / n.
    """
    cdef int c, i, j
    cdef int k = analysis.k
    cdef int size = 1 + k
    cdef Py_ssize_t p = (analysis.classes - 1) * size
    cdef double* beta_a = analysis.coefficients + (a - 1) * size
    cdef double* beta_b = analysis.coefficients + (b - 1) * size
    cdef double* mid_loading_a = analysis.mid_loadings + a * k
    cdef double* mid_loading_b = analysis.mid_loadings + b * k
    # The inner product of the two classes' distances from the base; D^2 if they are the same.
    cdef double distance = (
        dot(beta_a + 1, analysis.means + b * k, k) - dot(beta_a + 1, analysis.means, k))
    cdef double corner = dot(mid_loading_a, analysis.midpoints + b * k, k)
    # These take the intercepts' places in the outer product of beta_b and beta_a.
    cdef double lead_b = -dot(analysis.midpoints + a * k, beta_b + 1, k)
    cdef double lead_a = -dot(analysis.midpoints + b * k, beta_a + 1, k)
    cdef double* loading
    cdef double value
    for i in range(size):
        for j in range(size):
            # The part due to the pooled covariance.
            value = (distance * bordered(analysis, mid_loading_a, mid_loading_b, corner, i, j)
                     + (beta_b[i] if i else lead_b) * (beta_a[j] if j else lead_a)) / n
            # The parts due to the classes that both log-odds involve: the base, and a if a = b.
            for c from 0 <= c <= (a if a == b else 0) by a:
                loading = analysis.loadings + c * k
                value += bordered(
                    analysis, loading, loading,
                    0 if i or j else 1 + dot(loading, analysis.means + c * k, k), i, j,
                ) / class_count(analysis, c)
            analysis.cov[((a - 1) * size + i) * p + (b - 1) * size + j] = value


cdef bint find_coefficients(Discriminant* analysis, double n) noexcept nogil:
    """Find the implied logit coefficients and their covariance. Return whether they exist.

    Class a has the slope coefficients beta = precision (mean[a] - mean[0]), and the intercept
    log(count[a] / count[0]) - midpoint[a]'beta.
    """
    cdef int a, b, i
    cdef int k = analysis.k
    cdef double* means = analysis.means
    cdef double* loadings = analysis.loadings
    cdef double* beta
    if cholesky(analysis.products, k, 0, analysis.root) < SINGULAR_PIVOT:
        return False
    cholesky_invert(analysis.root, k, analysis.precision)
    for a in range(analysis.classes):
        for i in range(k):
            loadings[a * k + i] = dot(analysis.precision + i * k, means + a * k, k)
            analysis.midpoints[a * k + i] = (means[a * k + i] + means[i]) / 2
            analysis.mid_loadings[a * k + i] = (loadings[a * k + i] + loadings[i]) / 2
    for a in range(1, analysis.classes):
        beta = analysis.coefficients + (a - 1) * (1 + k)
        for i in range(k):
            beta[1 + i] = loadings[a * k + i] - loadings[i]
        beta[0] = (log(class_count(analysis, a) / class_count(analysis, 0))
                   - dot(analysis.midpoints + a * k, beta + 1, k))
        for b in range(1, a + 1):
            fill_covariance(analysis, a, b, n)
    mirror_lower(analysis.cov, (analysis.classes - 1) * (1 + k))
    return True


def class_sums(kernel, Table table not None, cnp.ndarray means):
    """Return each class's count and summed deviations from `means`, and their cross products."""
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch, packs_all=True)
    if plan.packing.width < 2 or plan.outcome_count != 1:
        raise ValueError("class sums need a constant, features and one outcome")
    cdef int k = plan.packing.width - 1
    cdef int classes = len(means)
    cdef Discriminant analysis = new_discriminant(k, classes, with_cov=False, scratch=scratch)
    cdef bint is_coded
    analysis.means = doubles(means, classes * k)
    with nogil:
        is_coded = sum_classes(&plan, &analysis)
    if not is_coded:
        raise ValueError("an outcome is not the code of a class")
    return copied(analysis.sums, classes, 1 + k), copied(analysis.products, k, k)


def discriminant(cnp.ndarray counts, cnp.ndarray means, cnp.ndarray covariance):
    """Return the implied logit coefficients and their covariance; None if they do not exist."""
    cdef Scratch scratch = Scratch()
    cdef int c
    cdef int k = len(covariance)
    cdef int classes = len(counts)
    cdef int p = (classes - 1) * (1 + k)
    cdef Discriminant analysis = new_discriminant(k, classes, with_cov=True, scratch=scratch)
    analysis.means = doubles(means, classes * k)
    analysis.products = doubles(covariance, k * k)
    for c in range(classes):
        analysis.sums[c * (1 + k)] = doubles(counts, classes)[c]
    if not find_coefficients(&analysis, counts.sum()):
        return None
    return copied(analysis.coefficients, p), copied(analysis.cov, p, p)
