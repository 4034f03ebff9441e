# The multinomial logit. The outcome is a class's code 0, 1, ..., and the option is the code of
# the base class, whose eta is 0. The predictors belong to the other classes, in order. With
# p[a] = exp(eta[a]) / (1 + sum(exp(eta))):
#   value              eta of the row's class - log(1 + sum(exp(eta)))
#   gradient[a]        (1 if a is the row's class, else 0) - p[a]
#   neg_hessian[a, b]  p[a] (1 - p[a]) if a = b, else -p[a] p[b]
cdef void multinomial(Block* block) noexcept nogil:
    cdef int a, b, i
    cdef vec y, largest, chosen, exponential, total, inverse_total, probability
    cdef vec base = splat(block.option[0])
    for i from 0 <= i < block.rows by LANES:
        largest = splat(0)
        chosen = splat(0)
        # Recode the classes, so that the base is 0 and predictor a belongs to class a + 1.
        y = load(block.outcome[0] + i)
        y = where(less(y, base), y + 1, where(equal(y, base), splat(0), y))
        for a in range(block.predictors):
            largest = vmax(largest, load(block.eta[a] + i))
            chosen = where(equal(y, splat(a + 1)), load(block.eta[a] + i), chosen)
        # Taking the largest eta from all keeps the exponentials from overflowing. The gradient's
        # columns hold first these, then the probabilities, and only at the end the gradient.
        total = exp_minus_abs(largest)
        for a in range(block.predictors):
            exponential = exp_minus_abs(largest - load(block.eta[a] + i))
            store(block.gradient[a] + i, exponential)
            total = total + exponential
        inverse_total = 1 / total
        store(block.term + i, chosen - largest)
        store(block.factor + i, inverse_total)
        for a in range(block.predictors):
            probability = load(block.gradient[a] + i) * inverse_total
            store(block.gradient[a] + i, probability)
            store(block.neg_hessian[pair(a, a)] + i, probability * (1 - probability))
            for b in range(a):
                store(block.neg_hessian[pair(a, b)] + i, -probability * load(block.gradient[b] + i))
        for a in range(block.predictors):
            store(block.gradient[a] + i,
                  where(equal(y, splat(a + 1)), splat(1), splat(0)) - load(block.gradient[a] + i))


register("multinomial", multinomial, predictors=ANY_NUMBER, outcomes=1, options=1)
