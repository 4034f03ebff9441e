# The conditional logit. A group has T rows and s events, and its likelihood is the probability of
# its outcomes given s. That is the same for any shift c of its predictors, so let the rows be
# independent with pi = logistic(eta + c). Each sum is then a probability, and cannot overflow:
#   F(j)     that the rows before t have j events     B[t](j)  that the rows from t on have j
#   G(j)     the mean of the earlier rows' sum of y x, times the indicator of j events
# With P = B[0](s) and c_j = pi[t] B[t + 1](s - 1 - j) / P, row t is an event with the probability
# p = sum c_j F(j). With a = sum c_j G(j) and m = sum p x over the rows, the gradient is
# sum y x - m, and neg_hessian is sum (p x x' + x a' + a x') - m m'.

# Below this P, the shift is chosen so that s is the expected number of events.
cdef const double LEAST_COUNT_PROBABILITY = 1e-100
cdef const int SHIFT_BISECTIONS = 60
cdef const int FACTORS_PER_LOGARITHM = 512      # each is at most 2

cdef struct Stratum:
    Py_ssize_t size
    Py_ssize_t events       # at most half the rows: if there are more, the two outcomes swap
    double sign             # -1 if they did
    double* eta
    double* yes             # pi
    double* no              # 1 - pi
    double* later           # B, as (size + 1, events + 1)


cdef double independent_rows(Stratum* group, const double* y, double shift) noexcept nogil:
    """Fill pi and B. Return the log-probability of the outcomes, were the rows independent."""
    cdef Py_ssize_t t, j
    cdef Py_ssize_t width = group.events + 1
    cdef double* row = group.later + group.size * width
    cdef double eta, small, large
    cdef double value = 0
    cdef double product = 1
    for t from 0 <= t < group.size by LANES:
        store(group.no + t, exp_minus_abs(load(group.eta + t) + shift))
    for t in range(group.size):
        eta = group.eta[t] + shift
        product *= 1 + group.no[t]
        large = 1 / (1 + group.no[t])
        small = group.no[t] * large
        group.yes[t] = large if eta > 0 else small
        group.no[t] = small if eta > 0 else large
        value += (y[t] if group.sign > 0 else 1 - y[t]) * eta - max(eta, 0.0)
        if t % FACTORS_PER_LOGARITHM == FACTORS_PER_LOGARITHM - 1:
            value -= log(product)
            product = 1
    fill(row, 0, width, 0)
    row[0] = 1
    for t in range(group.size - 1, -1, -1):
        row -= width
        row[0] = group.no[t] * row[width]
        for j in range(1, width):
            row[j] = group.no[t] * row[width + j] + group.yes[t] * row[width + j - 1]
    return value - log(product)


cdef double balancing_shift(const Stratum* group) noexcept nogil:
    """Return the shift at which the expected number of events is the group's own."""
    cdef Py_ssize_t t
    cdef double middle, expected
    cdef double reach = log(<double>group.size)
    cdef double low = INFINITY
    cdef double high = -INFINITY
    for t in range(group.size):
        low = min(low, -group.eta[t] - reach)
        high = max(high, -group.eta[t] + reach)
    for _ in range(SHIFT_BISECTIONS):
        middle = (low + high) / 2
        expected = 0
        for t in range(group.size):
            expected += 1 / (1 + exp(-group.eta[t] - middle))
        if expected < group.events:
            low = middle
        else:
            high = middle
    return middle


cdef void group_moments(const Stratum* group, const double* x, Py_ssize_t pitch, double* earlier,
                        double* earlier_sums, double* chances, double* partners) noexcept nogil:
    """Write each row's p, and p x / 2 + a. `earlier` is memory for F, and `earlier_sums` for G."""
    cdef Py_ssize_t d, j, t, low, high
    cdef Py_ssize_t s = group.events
    cdef const double* later
    cdef double* sums
    cdef double p, yes, no, share
    cdef double inverse = 1 / group.later[s]
    cdef vec a, row
    fill(earlier, 0, s, 0)
    earlier[0] = 1
    memset(earlier_sums, 0, s * pitch * sizeof(double))
    for t in range(group.size):
        yes = group.yes[t]
        no = group.no[t]
        share = yes * inverse
        later = group.later + (t + 1) * (s + 1) + s - 1
        # Other counts j are impossible, or leave too few rows for the remaining events.
        low = max(<Py_ssize_t>0, s - group.size + t)
        high = min(t, s - 1)
        p = 0
        for j in range(low, high + 1):
            p += later[-j] * earlier[j]
        chances[t] = share * p
        for d from 0 <= d < pitch by LANES:
            sums = earlier_sums + d
            row = load(x + t * pitch + d)
            a = (0.5 * p) * row
            for j in range(low, high + 1):
                a = a + later[-j] * load(sums + j * pitch)
            store(partners + t * pitch + d, share * a)
            for j in range(min(t + 1, s - 1), low, -1):
                store(sums + j * pitch, no * load(sums + j * pitch)
                      + yes * (load(sums + (j - 1) * pitch) + earlier[j - 1] * row))
        for j in range(min(t + 1, s - 1), low, -1):
            earlier[j] = no * earlier[j] + yes * earlier[j - 1]
        earlier[0] *= no


def conditional_sums(cnp.ndarray x, cnp.ndarray y, cnp.ndarray starts, cnp.ndarray weights,
                     cnp.ndarray theta):
    """Return the sums, as `sums` does; each group's weighted score; and each row's p.

    The rows of x, which are padded with zeros to a multiple of four, come group after group.
    """
    cdef Py_ssize_t n = len(y)
    cdef Py_ssize_t k = len(theta)
    cdef Py_ssize_t count = len(weights)
    cdef Py_ssize_t pitch = x.shape[x.ndim - 1]
    cdef const double* rows = doubles(x, n * pitch)
    cdef const double* outcomes = doubles(y, n)
    cdef const double* weight = doubles(weights, count)
    cdef const int64_t* start = <int64_t*>checked_data(starts, cnp.NPY_INT64, count + 1)
    cdef Py_ssize_t d, e, g, t
    cdef Py_ssize_t longest = 0
    cdef Py_ssize_t most_sums = 0
    cdef Scratch scratch = Scratch()
    cdef int64_t* events = <int64_t*>scratch.take(count)
    if pitch % LANES or pitch < k or start[0] != 0 or start[count] != n:
        raise ValueError("the rows do not match the groups or theta")
    for g in range(count):
        if not start[g] < start[g + 1] <= n:
            raise ValueError("the groups' starts must rise")
        for t in range(start[g], start[g + 1]):
            events[g] += outcomes[t] == 1
        t = start[g + 1] - start[g]
        longest = max(longest, t)
        most_sums = max(most_sums, (t + 1) * (min(events[g], t - events[g]) + 1))

    cdef Stratum group
    group.eta = scratch.take(longest + LANES)
    group.yes = scratch.take(longest + LANES)
    group.no = scratch.take(longest + LANES)
    group.later = scratch.take(most_sums)
    cdef double* point = scratch.take(pitch)
    memcpy(point, doubles(theta, k), k * sizeof(double))
    cdef double* earlier = scratch.take(longest)
    cdef double* earlier_sums = scratch.take(longest * pitch)
    cdef double* partners = scratch.take(longest * pitch)
    cdef double* mean = scratch.take(pitch)
    cdef double* half = scratch.take(k * pitch)     # neg_hessian is this plus its transpose
    cdef cnp.ndarray result = zeros(count_sums(k, with_hessian=True))
    cdef cnp.ndarray scores = zeros(count, pitch)
    cdef cnp.ndarray chances = zeros(n)
    cdef double* out = data(result)
    cdef double* score = data(scores)
    cdef double* chance = data(chances)
    cdef const double* own
    cdef const double* own_y
    cdef double* p
    cdef double value, shift
    cdef vec total, observed
    with nogil:
        for g in range(count):
            own = rows + start[g] * pitch
            own_y = outcomes + start[g]
            p = chance + start[g]
            group.size = start[g + 1] - start[g]
            group.sign = 1 if 2 * events[g] <= group.size else -1
            group.events = min(events[g], group.size - events[g])
            if group.events == 0:
                fill(p, 0, group.size, group.sign < 0)
                continue
            for t in range(group.size):
                group.eta[t] = group.sign * dot(own + t * pitch, point, pitch)
            shift = log(<double>group.events / (group.size - group.events))
            value = independent_rows(&group, own_y, shift)
            if not group.later[group.events] > LEAST_COUNT_PROBABILITY:
                value = independent_rows(&group, own_y, balancing_shift(&group))
            out[0] += weight[g] * (value - log(group.later[group.events]))
            group_moments(&group, own, pitch, earlier, earlier_sums, p, partners)
            for d from 0 <= d < pitch by LANES:
                total = splat(0)
                for t in range(group.size):
                    total = total + p[t] * load(own + t * pitch + d)
                store(mean + d, total)
            for t in range(group.size if group.sign < 0 else 0):
                p[t] = 1 - p[t]
            for d from 0 <= d < pitch by LANES:
                observed = splat(0)
                for t in range(group.size):
                    observed = observed + (own_y[t] - p[t]) * load(own + t * pitch + d)
                store(score + g * pitch + d, weight[g] * observed)
                for e in range(k):
                    total = (-0.5 * mean[e]) * load(mean + d)
                    for t in range(group.size):
                        total = total + own[t * pitch + e] * load(partners + t * pitch + d)
                    store(half + e * pitch + d, load(half + e * pitch + d) + weight[g] * total)
            for d in range(k):
                out[1 + d] += score[g * pitch + d]
        for d in range(k):
            for e in range(k):
                out[1 + k + d * k + e] = half[d * pitch + e] + half[e * pitch + d]
    return result, scores[:, :k], chances
