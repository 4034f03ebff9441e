# A loss maps each row's linear predictors (eta) and outcomes to a value and its derivatives in
# eta. It sees a block of rows and nothing of X. The value is a log-likelihood or another criterion
# that is *maximised*. A prediction is written and registered in the same way, so that the driver
# gives its derivatives too.
#
# Over each loss, comments give its value, gradient and neg_hessian (minus the second derivatives).

cdef enum:
    MAX_OUTCOMES = 3        # a limited outcome comes with its two limits

cdef struct Block:          # each pointer leads to columns of `rows` values
    # What a loss reads.
    int rows                # a multiple of PADDING
    int predictors          # how many linear predictors there are
    bint expected           # asks for the expected neg_hessian; see `register`
    const double* option    # the kernel's options, which are the same for all rows
    double** eta            # [predictor]
    double** outcome        # [outcome]
    # What it writes. A row's value is term + log(factor), so that a block needs only one logarithm.
    double* term
    double* factor          # never negative, and on one side of 1 throughout the block
    double** gradient       # [predictor]
    double** neg_hessian    # [pair(a, b)]

# Writes the results of every row of a block.
ctypedef void (*Evaluate)(Block* block) noexcept nogil

# Gives every row the outcomes that stand for one level of a finite support.
ctypedef void (*SetLevel)(Block* block, int level) noexcept nogil


@cython.final
cdef class Loss:
    """A registered loss; `register` describes the fields."""

    cdef Evaluate evaluate
    cdef SetLevel set_level
    cdef int predictors
    cdef int outcomes
    cdef int options
    cdef bint banded


cdef dict LOSSES = {}

cdef enum:
    ANY_NUMBER = 0          # of predictors


cdef void set_class_code(Block* block, int level) noexcept nogil:
    """Code a level in the usual way: as the only outcome."""
    fill(block.outcome[0], 0, block.rows, level)


cdef register(str name, Evaluate evaluate, int predictors=1, int outcomes=1, int options=0,
              bint banded=False, SetLevel set_level=set_class_code):
    """Let kernels ask for a loss by name. Cython lets a call omit only the last arguments.

    `predictors`, `outcomes` and `options` are how many of each a kernel must give. A `banded` loss
    writes neg_hessian at (a, b) only if b is 0, a - 1 or a, since it is zero elsewhere.

    If a kernel states that the outcomes have finitely many `levels`, the driver finds the expected
    neg_hessian by summing over them with `set_level`. Otherwise the loss must heed
    `block.expected`, unless its neg_hessian does not depend on the outcomes.
    """
    cdef Loss loss = Loss()
    loss.evaluate = evaluate
    loss.set_level = set_level
    loss.predictors = predictors
    loss.outcomes = outcomes
    loss.options = options
    loss.banded = banded
    LOSSES[name] = loss


cdef inline int pair(int a, int b) noexcept nogil:
    """Return the place of (a, b), for a >= b, in a lower triangle that is stored row by row."""
    return a * (a + 1) // 2 + b


cdef inline int count_pairs(int predictors) noexcept nogil:
    return pair(predictors, 0)


cdef inline void store_rows(Block* block, int i, vec term, vec factor, vec gradient,
                            vec neg_hessian) noexcept nogil:
    """Store the value of LANES rows from row i on, and its derivatives in the first predictor."""
    store(block.term + i, term)
    store(block.factor + i, factor)
    store(block.gradient[0] + i, gradient)
    store(block.neg_hessian[0] + i, neg_hessian)


cdef inline void store_jet(Block* block, int i, Jet value, int predictors) noexcept nogil:
    """Store the value of LANES rows from row i on, and all its derivatives."""
    cdef int a
    store(block.term + i, value.value)
    store(block.factor + i, splat(1))
    for a in range(predictors):
        store(block.gradient[a] + i, value.gradient[a])
    for a in range(count_pairs(predictors)):
        store(block.neg_hessian[a] + i, -value.hessian[a])
