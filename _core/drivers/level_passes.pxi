# The pass for absorbed effects. With g and w for a row's gradient and neg_hessian in its one
# predictor, it also sums w x, g and w within each level of each factor.

cdef enum:
    WIDEST = 4              # LANES, in any instruction set

cdef struct LevelSums:
    Factors factors
    int pitch               # of a level's sums: k for w x, g, w, and zeros to a multiple of WIDEST
    double* sums            # (level_count, pitch)
    double* terms           # (BLOCK, pitch): what each row adds
    double* weights         # each row's w
    bint has_all_levels


cdef void add_to_levels(Plan* plan, Py_ssize_t start, int rows) noexcept nogil:
    cdef LevelSums* by_level = plan.by_level
    cdef const double* w = plan.block.neg_hessian[0]
    cdef const double* x
    cdef double* terms = by_level.terms
    cdef double* sums = by_level.sums
    cdef double* out
    cdef Py_ssize_t pitch = by_level.pitch
    cdef int[BLOCK] levels
    cdef int d, f, i, least
    memcpy(by_level.weights + start, w, rows * sizeof(double))
    for d in range(plan.p):
        x = plan.columns[d]
        for i in range(rows):
            terms[i * pitch + d] = w[i] * x[i]
    for i in range(rows):
        terms[i * pitch + plan.p] = plan.block.gradient[0][i]
        terms[i * pitch + plan.p + 1] = w[i]
    for f in range(by_level.factors.count):
        find_levels(&plan.view, &by_level.factors, f, start, rows, levels)
        least = 0
        for i in range(rows):
            least = min(least, levels[i])
        if least < 0:
            by_level.has_all_levels = False
            return
        for d from 0 <= d < pitch by LANES:
            for i in range(rows):
                out = sums + levels[i] * pitch + d
                store(out, load(out) + load(terms + i * pitch + d))


def level_sums(kernel, Table table not None, cnp.ndarray theta, factors):
    """Return what `sums` does with the Hessian; the levels' sums; and each row's w."""
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    cdef LevelSums by_level
    make_plan(&plan, kernel, table, scratch, packs_all=True)
    if plan.block.predictors != 1:
        raise ValueError("absorbed effects need one predictor")
    cdef double* point = doubles(theta, plan.p)
    by_level.factors = read_factors(factors, table, scratch)
    by_level.pitch = (plan.p + 2 + WIDEST - 1) // WIDEST * WIDEST
    cdef cnp.ndarray result = zeros(count_sums(plan.p, with_hessian=True))
    cdef cnp.ndarray of_levels = zeros(by_level.factors.level_count, by_level.pitch)
    cdef cnp.ndarray weights = zeros(plan.view.rows)
    cdef double* out = data(result)
    by_level.sums = data(of_levels)
    by_level.weights = data(weights)
    by_level.terms = scratch.take(<Py_ssize_t>BLOCK * by_level.pitch)
    by_level.has_all_levels = True
    plan.by_level = &by_level
    with nogil:
        sum_rows(&plan, point, True, out)
    if not by_level.has_all_levels:
        raise IndexError("a row has no level")
    return result, of_levels, weights


def plus_product(cnp.ndarray base, cnp.ndarray rows, cnp.ndarray matrix):
    """Return base + rows @ matrix, for very many short rows. BLAS would start its threads."""
    cdef Py_ssize_t n = len(base)
    cdef Py_ssize_t inner = len(matrix)
    cdef Py_ssize_t width = cnp.PyArray_SIZE(matrix) // max(inner, 1)
    cdef const double* first = doubles(base, n * width)
    cdef const double* left = doubles(rows, n * inner)
    cdef cnp.ndarray transposed = matrix.T.copy()
    cdef const double* right = doubles(transposed, inner * width)
    cdef cnp.ndarray result = zeros(n, width)
    cdef double* out = data(result)
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(n):
            for j in range(width):
                out[i * width + j] = (
                    first[i * width + j] + dot(left + i * inner, right + j * inner, inner))
    return result
