# The plan of a pass over a table: which loss reads which columns, and one thread's memory for it.
# A `kernel` argument, here and in later files, is a fastlogit._estimation.kernel.Kernel.

cdef enum Transform:        # what the driver makes of the loss's value v
    PLAIN                   # v
    EXPONENTIAL             # exp(v): a probability from a log-likelihood
    LOGARITHM               # log(v), for a loss whose factor is 1
    FRACTIONAL              # y v(1) + (1 - y) v(0): a binary loss at a share y

cdef tuple TRANSFORM_NAMES = ("plain", "exp", "log", "fractional")

cdef struct Scatter:        # what a plan needs beside its Split, if some columns are scattered
    int** parameters        # [predictor][column]: a parameter, or -1; NULL if a predictor has none
    int* packed_parameters  # the parameter of each of the plan's `columns`
    double* packed_theta    # their values
    double* packed_sums     # and their sums
    # For each parameter: its products with the packed parameters' columns, then its gradient.
    double* cross
    int pitch               # of those rows, a multiple of LANES
    double* factors         # (BLOCK, pitch): what each row's entries are multiplied by to give them
    double** hessian_rows   # of each parameter
    int* later              # the parameters of a block's entries, in one predictor
    int* earlier            # and in another
    # One row's entries, predictor after predictor.
    int* row_parameters
    double* row_values
    int* row_starts

cdef struct Plan:
    # The loss.
    Evaluate evaluate
    SetLevel set_level
    bint banded
    Transform transform
    bint expected           # give the expected neg_hessian, not the observed one
    int levels              # the size of a finite support, else 0
    const double* given     # (m, n) gradients that stand in for the loss's, or NULL
    bint squares_scores     # sum the scores' outer products in place of neg_hessian
    int* divisors           # the columns whose product divides each of those
    int divisor_count
    LevelSums* by_level     # for absorbed effects; else NULL
    # The rows.
    View view
    Py_ssize_t every        # `sum_rows` reads one block in this many
    Prefetcher prefetcher
    Packing packing
    Split* split            # NULL if all columns are packed
    Scatter* scatter        # likewise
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
    Border border           # the layout of their Hessian
    int most_terms          # of one row: how many parameters it can multiply
    int packed_count        # how many parameters multiply a packed column
    int* starts             # each predictor's first of those, then their number
    double** columns        # the packed column that each of those multiplies
    # The current block.
    double** packed         # the regressors, then a column of ones
    double* weight
    double* work            # a column for any short use
    Block block
    Block hypothetical      # the loss at the same eta, but at other outcomes than the observed


cdef inline bint coupled(const Plan* plan, int a, int b) noexcept nogil:
    """Return whether the loss writes neg_hessian at (a, b), for a >= b."""
    return not plan.banded or plan.squares_scores or b == 0 or a - b <= 1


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


cdef Scatter* new_scatter(const Plan* plan, int predictors, Scratch scratch) except NULL:
    cdef Scatter* scatter = <Scatter*>scratch.take(sizeof(Scatter) // sizeof(double) + 1)
    cdef Py_ssize_t longest = 1
    cdef int g
    for g in range(plan.split.group_count):
        longest += plan.split.groups[g].entries.longest_row
    scatter.parameters = <int**>scratch.take(predictors)
    scatter.packed_parameters = <int*>scratch.take(plan.p)
    scatter.hessian_rows = <double**>scratch.take(plan.p)
    scatter.later = <int*>scratch.take(BLOCK * longest)
    scatter.earlier = scatter.later + BLOCK * longest
    scatter.row_parameters = <int*>scratch.take(longest * predictors)
    scatter.row_values = scratch.take(longest * predictors)
    scatter.row_starts = <int*>scratch.take(predictors + 1)
    return scatter


cdef int place_scattered(Plan* plan, int predictor, int column, int parameter,
                         Scratch scratch) except -1:
    cdef int** parameters = plan.scatter.parameters + predictor
    if parameters[0] == NULL:
        parameters[0] = <int*>scratch.take(plan.packing.width)
        memset(parameters[0], -1, plan.packing.width * sizeof(int))
    if parameters[0][column] >= 0:
        raise ValueError("a predictor names a sparse column twice")
    parameters[0][column] = parameter
    return 0


cdef int place_parameters(Plan* plan, predictors, Scratch scratch) except -1:
    """Make the block of packed columns, and tell each parameter's column."""
    cdef int a, column
    cdef int m = len(predictors)
    cdef int width = plan.split.packing.width if plan.split else plan.packing.width
    plan.packed = scratch.columns(width + 3)
    cdef double* ones = plan.packed[width]
    fill(ones, 0, BLOCK, 1)
    plan.weight = plan.packed[width + 1]
    plan.work = plan.packed[width + 2]
    plan.p = 0
    for a in range(m):
        plan.p += len(predictors[a])
    plan.columns = <double**>scratch.take(plan.p)
    cdef Scatter* scatter = NULL
    if plan.split:
        scatter = new_scatter(plan, m, scratch)
    plan.scatter = scatter

    cdef int parameter = 0
    cdef int count = 0
    for a in range(m):
        for column in predictors[a]:
            if not -1 <= column < plan.packing.width or parameter == plan.p:
                raise IndexError("a predictor names a column outside the packing")
            if scatter and column >= 0 and plan.split.place[column] < 0:
                place_scattered(plan, a, column, parameter, scratch)
            else:
                if scatter:
                    scatter.packed_parameters[count] = parameter
                    column = plan.split.place[column] if column >= 0 else column
                plan.columns[count] = plan.packed[column] if column >= 0 else ones
                count += 1
            parameter += 1
        plan.starts[a + 1] = count
    plan.packed_count = count
    plan.most_terms = count
    if scatter:
        for a in range(plan.split.group_count):
            plan.most_terms += m * plan.split.groups[a].entries.longest_row
        scatter.packed_theta = scratch.take(count)
        scatter.packed_sums = scratch.take(count_sums(count, with_hessian=True))
        scatter.pitch = (count + LANES) // LANES * LANES
        scatter.factors = scratch.take(<Py_ssize_t>BLOCK * scatter.pitch)
        scatter.cross = scratch.take(<Py_ssize_t>plan.p * scatter.pitch)
    return 0


cdef int lead_with_eliminated(Plan* plan, predictor, Table table) except -1:
    """Check that the eliminated parameters are one factor's, and make that the first group.

    The product of two entries goes to the later one's row of the Hessian, and these have none.
    """
    cdef Split* split = plan.split
    cdef int g, column
    cdef const Entries* entries = NULL
    cdef int placed = 0
    for column in predictor[plan.border.first:plan.border.first + plan.border.count]:
        if split == NULL or column < 0 or split.place[column] >= 0:
            break
        if entries == NULL:
            entries = table.view.columns[column].entries
        placed += table.view.columns[column].entries == entries and entries.longest_row == 1
    if placed != plan.border.count:
        raise ValueError("only the dummies of one factor can be eliminated")
    cdef Group first = split.groups[0]
    for g in range(split.group_count):
        if split.groups[g].entries == entries:
            split.groups[0] = split.groups[g]
            split.groups[g] = first
            break
    return 0


cdef int make_plan(Plan* plan, kernel, Table table, Scratch scratch,
                   bint packs_all=False) except -1:
    """Check a kernel against its loss and a table, and lay out the memory for a pass.

    With `packs_all`, sparse columns are packed like the others.
    """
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
    plan.given = NULL
    plan.by_level = NULL
    plan.squares_scores = False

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
        plan.offsets[a] = offsets[a] if a < len(offsets) else -1
        if max(plan.offsets[a], plan.exposure, plan.trials) >= table.width:
            raise IndexError("an offset lies outside the table")

    plan.split = NULL
    if table.sparse_parts and not packs_all:
        plan.split = <Split*>scratch.take(sizeof(Split) // sizeof(double) + 1)
        make_split(plan.split, &plan.view, &plan.packing, FEWEST_SCATTERED, scratch)
        if plan.split.group_count == 0:
            plan.split = NULL
    place_parameters(plan, predictors, scratch)
    plan.border = read_border(plan.p, None if packs_all else kernel.eliminated)
    if plan.border.count:
        lead_with_eliminated(plan, predictors[0], table)

    plan.block = new_block(m, option, scratch)
    plan.block.expected = plan.expected
    if plan.expected or plan.transform == FRACTIONAL:
        plan.hypothetical = new_block(m, option, scratch)
        plan.hypothetical.eta = plan.block.eta
    return 0
