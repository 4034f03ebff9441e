# The plan and memory of a pass.

cdef enum Transform:
    PLAIN, EXPONENTIAL, LOGARITHM, FRACTIONAL

cdef struct Pass:           # one thread's plan and memory for reading a table
    Evaluate evaluate
    SetLevel set_level
    Transform transform
    bint banded
    bint expected
    int levels              # the size of a finite support, else 0
    int p
    Py_ssize_t every        # sums read one block in this many
    View view
    Prefetcher ahead
    Packing basis
    Block block
    Block spare             # the family's results at outcomes other than the observed one
    double** packed         # the regressors, a column of ones, the weight and a scratch column
    double** columns        # the packed column that each parameter multiplies
    int* starts             # each index's first parameter, then p
    int* outcomes
    int outcome_count
    int* offsets            # for each index a column, or -1
    int exposure
    int trials              # a column that the first outcome is divided by, or -1
    int* weights
    int weight_count


cdef inline bint coupled(const Pass* w, int a, int b) noexcept nogil:
    return not w.banded or b == 0 or a - b <= 1


cdef Block new_block(int indices, const double* option, Scratch scratch) except *:
    cdef double** at = scratch.columns(2 + MAX_OUTCOMES + 2 * indices + pair(indices, 0))
    return Block(0, indices, False, option, at + 2 + MAX_OUTCOMES, at + 2, at[0], at[1],
                 at + 2 + MAX_OUTCOMES + indices, at + 2 + MAX_OUTCOMES + 2 * indices)


cdef int plan(Pass* w, kernel, Table table, Scratch scratch) except -1:
    """Check a kernel against a table and lay out the memory for a pass."""
    cdef Loss family = LOSSES[kernel.family]
    indices, options, offsets = kernel.indices, kernel.options, kernel.offsets
    cdef int a, j, m = len(indices)
    if (m == 0 or family.predictors not in (0, m) or len(options) != family.options
            or len(kernel.outcomes) != family.outcomes or len(offsets) > m):
        raise ValueError(f"the kernel does not suit the family {kernel.family}")
    w.evaluate, w.banded, w.view, w.every = family.evaluate, family.banded, table.view, 1
    w.transform = <Transform><int>("plain", "exp", "log", "fractional").index(kernel.transform)
    w.expected, w.levels, w.exposure = kernel.expected, kernel.levels, kernel.exposure
    w.set_level = family.set_level
    w.trials = kernel.trials
    w.basis, w.ahead = read_packing(kernel.basis, table, scratch), new_prefetcher(table, scratch)
    w.outcomes = read_positions(kernel.outcomes, table.width, scratch)
    w.weights = read_positions(kernel.weights, table.width, scratch)
    w.outcome_count, w.weight_count = family.outcomes, len(kernel.weights)
    cdef double* option = scratch.take(family.options + m + 1)
    for j in range(family.options):
        option[j] = options[j]
    w.starts = <int*>(option + family.options)
    w.offsets = w.starts + m + 1
    for a in range(m):
        w.starts[a + 1] = w.starts[a] + len(indices[a])
        w.offsets[a] = offsets[a] if a < len(offsets) else -1
        if max(w.offsets[a], w.exposure, w.trials) >= table.width:
            raise IndexError("an offset lies outside the table")
    w.p = w.starts[m]
    w.packed = scratch.columns(w.basis.width + 3)
    fill(w.packed[w.basis.width], 0, BLOCK, 1)
    w.columns = <double**>scratch.take(w.p)
    for a in range(m):
        for j, column in enumerate(indices[a]):
            if not -1 <= column < w.basis.width:
                raise IndexError("an index names a column outside the basis")
            w.columns[w.starts[a] + j] = w.packed[<int>column if column >= 0 else w.basis.width]
    w.block = new_block(m, option, scratch)
    w.block.expected = w.expected
    if w.expected or w.transform == FRACTIONAL:
        w.spare = new_block(m, option, scratch)
        w.spare.eta = w.block.eta
    return 0
