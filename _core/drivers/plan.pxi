# The plan of a pass over a table: which loss reads which columns, and one thread's memory for it.
# A `kernel` argument, here and in later files, is a fastlogit._estimation.kernel.Kernel.

cdef enum Transform:        # what the driver makes of the loss's value v
    PLAIN                   # v
    EXPONENTIAL             # exp(v): a probability from a log-likelihood
    LOGARITHM               # log(v), for a loss whose factor is 1
    FRACTIONAL              # y v(1) + (1 - y) v(0): a binary loss at a share y

cdef tuple TRANSFORM_NAMES = ("plain", "exp", "log", "fractional")

cdef struct Plan:
    # The loss.
    Evaluate evaluate
    SetLevel set_level
    bint banded
    Transform transform
    bint expected           # give the expected neg_hessian, not the observed one
    int levels              # the size of a finite support, else 0
    # The rows.
    View view
    Py_ssize_t every        # `sum_rows` reads one block in this many
    Prefetcher prefetcher
    Packing packing
    # Columns of the table. Where one may be absent, -1 says so.
    int* outcomes
    int outcome_count
    int* weights            # a row's weight is their product
    int weight_count
    int* offsets            # one for each predictor
    int exposure            # its logarithm is added to the first predictor
    int trials              # the first outcome is divided by it
    # The parameters.
    int p                   # how many there are
    int* starts             # each predictor's first parameter, then p
    double** columns        # the packed column that each parameter multiplies
    # The current block.
    double** packed         # the regressors, then a column of ones
    double* weight
    double* work            # a column for any short use
    Block block
    Block hypothetical      # the loss at the same eta, but at other outcomes than the observed


cdef inline bint coupled(const Plan* plan, int a, int b) noexcept nogil:
    """Return whether the loss writes neg_hessian at (a, b), for a >= b."""
    return not plan.banded or b == 0 or a - b <= 1


cdef inline int count_parameters(const Plan* plan, int predictor) noexcept nogil:
    return plan.starts[predictor + 1] - plan.starts[predictor]


cdef Block new_block(int predictors, const double* option, Scratch scratch) except *:
    cdef double** columns = scratch.columns(
        2 + MAX_OUTCOMES + 2 * predictors + count_pairs(predictors))
    cdef Block block
    block.rows = 0
    block.predictors = predictors
    block.expected = False
    block.option = option
    block.term = columns[0]
    block.factor = columns[1]
    block.outcome = columns + 2
    block.eta = block.outcome + MAX_OUTCOMES
    block.gradient = block.eta + predictors
    block.neg_hessian = block.gradient + predictors
    return block


cdef int make_plan(Plan* plan, kernel, Table table, Scratch scratch) except -1:
    """Check a kernel against its loss and a table, and lay out the memory for a pass."""
    cdef Loss loss = LOSSES[kernel.loss]
    predictors = kernel.predictors
    options = kernel.options
    offsets = kernel.offsets
    cdef int a, j
    cdef int m = len(predictors)
    if (m == 0 or loss.predictors not in (ANY_NUMBER, m) or len(options) != loss.options
            or len(kernel.outcomes) != loss.outcomes or len(offsets) > m):
        raise ValueError(f"the kernel does not suit the loss {kernel.loss}")
    plan.evaluate = loss.evaluate
    plan.set_level = loss.set_level
    plan.banded = loss.banded
    plan.transform = <Transform><int>TRANSFORM_NAMES.index(kernel.transform)
    plan.expected = kernel.expected
    plan.levels = kernel.levels

    plan.view = table.view
    plan.every = 1
    plan.prefetcher = new_prefetcher(table, scratch)
    plan.packing = read_packing(kernel.packing, table, scratch)

    plan.outcomes = read_positions(kernel.outcomes, table.width, scratch)
    plan.outcome_count = loss.outcomes
    plan.weights = read_positions(kernel.weights, table.width, scratch)
    plan.weight_count = len(kernel.weights)
    plan.exposure = kernel.exposure
    plan.trials = kernel.trials

    # Allocations count in a small fit, so the options, starts and offsets share one.
    cdef double* option = scratch.take(loss.options + m + 1)
    for j in range(loss.options):
        option[j] = options[j]
    plan.starts = <int*>(option + loss.options)
    plan.offsets = plan.starts + m + 1
    for a in range(m):
        plan.starts[a + 1] = plan.starts[a] + len(predictors[a])
        plan.offsets[a] = offsets[a] if a < len(offsets) else -1
        if max(plan.offsets[a], plan.exposure, plan.trials) >= table.width:
            raise IndexError("an offset lies outside the table")
    plan.p = plan.starts[m]

    cdef int width = plan.packing.width
    plan.packed = scratch.columns(width + 3)
    cdef double* ones = plan.packed[width]
    fill(ones, 0, BLOCK, 1)
    plan.weight = plan.packed[width + 1]
    plan.work = plan.packed[width + 2]
    plan.columns = <double**>scratch.take(plan.p)
    for a in range(m):
        for j, column in enumerate(predictors[a]):
            if not -1 <= column < width:
                raise IndexError("a predictor names a column outside the packing")
            plan.columns[plan.starts[a] + j] = plan.packed[<int>column] if column >= 0 else ones

    plan.block = new_block(m, option, scratch)
    plan.block.expected = plan.expected
    if plan.expected or plan.transform == FRACTIONAL:
        plan.hypothetical = new_block(m, option, scratch)
        plan.hypothetical.eta = plan.block.eta
    return 0
