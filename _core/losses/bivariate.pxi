# Two binary outcomes with logit margins. The indices are the two margins' and the association's.
# A sign is 1 for an event and -1 for none.

cdef enum:
    JOINT, GIVEN_SECOND, GIVEN_FIRST, CORRELATION

cdef struct Margin:
    vec yes
    vec no
    vec beyond              # what capping the index took from the logarithm of `yes`


cdef inline Margin margin(vec eta) noexcept nogil:
    """Cap the index where it no longer changes the association, so that no cell underflows."""
    cdef vec odds = exp_minus_abs(vmin(splat(150), vabs(eta))), large = 1 / (1 + odds)
    cdef bits positive = less(splat(0), eta)
    return Margin(where(positive, large, odds * large), where(positive, odds * large, large),
                  vmin(splat(0), eta + 150))


cdef inline Jet log_bilinear(Margin p, Margin q, Margin e, vec both, vec first, vec second,
                             vec neither, vec both_rate, vec first_rate, vec second_rate,
                             vec neither_rate) noexcept nogil:
    """Return the log of the four products of margins, weighted by numbers that move with e.yes."""
    cdef vec u = p.yes * p.no, v = q.yes * q.no, w = e.yes * e.no
    cdef vec if_p = both * q.yes + first * q.no, if_not = second * q.yes + neither * q.no
    cdef vec rate_p = both_rate * q.yes + first_rate * q.no
    cdef vec rate_not = second_rate * q.yes + neither_rate * q.no
    cdef Jet x = constant(p.yes * if_p + p.no * if_not)
    x.gradient[0] = u * ((both - second) * q.yes + (first - neither) * q.no)
    x.gradient[1] = v * ((both - first) * p.yes + (second - neither) * p.no)
    x.gradient[2] = w * (p.yes * rate_p + p.no * rate_not)
    x.hessian[0] = x.gradient[0] * (p.no - p.yes)
    x.hessian[1] = u * v * (both - first - second + neither)
    x.hessian[2] = x.gradient[1] * (q.no - q.yes)
    x.hessian[3] = w * u * (rate_p - rate_not)
    x.hessian[4] = w * v * ((both_rate - first_rate) * p.yes + (second_rate - neither_rate) * p.no)
    x.hessian[5] = x.gradient[2] * (e.no - e.yes)
    return jet_log(x)


cdef inline Jet cook_gross(vec first, vec second, vec t, vec p_sign, vec q_sign) noexcept nogil:
    """A cell is its margins' product times C / D, both bilinear with positive weights.

    With E = exp(Delta) = 2 logistic(t), D weighs the cell 00 by E. C weighs by E the cells in
    which each outcome that happened is absent, except that for the cell 11 it is 1, and that for
    00 it also weighs 11 by 2 - E.
    """
    cdef Margin p = margin(first), q = margin(second), half = margin(t)
    cdef vec one = splat(1), zero = splat(0), two = splat(2), e = 2 * half.yes
    cdef bits none = less(p_sign + q_sign, splat(-1)), some = less(p_sign + q_sign, one)
    cdef bits only_p = less(q_sign, p_sign), only_q = less(p_sign, q_sign)
    cdef Jet top = log_bilinear(
        p, q, half, where(none, 2 * half.no, one), where(only_q, e, one), where(only_p, e, one),
        where(some, e, one), where(none, -two, zero), where(only_q, two, zero),
        where(only_p, two, zero), where(some, two, zero))
    return plus(minus(top, log_bilinear(p, q, half, one, one, one, e, zero, zero, zero, two)),
                plus(log_margin(first, p_sign, 0), log_margin(second, q_sign, 1)))


cdef inline Jet log_margin(vec eta, vec sign, int index) noexcept nogil:
    cdef Margin m = margin(sign * eta)
    return chain(variable(eta, index), m.beyond + vlog(m.yes), sign * m.no, -m.yes * m.no)


cdef inline vec plackett_cell(vec p, vec q, vec spare, vec ratio, vec root) noexcept nogil:
    """Return a root of a quadratic, in whichever form does not cancel. `spare` is 1 - p - q."""
    cdef vec middle = spare + ratio * (p + q), reach = root + vabs(middle)
    cdef bits negative = less(middle, splat(0))
    return where(negative, reach, 2 * ratio * p * q) / where(negative, 2 * (1 - ratio), reach)


cdef inline Jet plackett(vec first, vec second, vec t, vec p_sign, vec q_sign,
                         bint expected) noexcept nogil:
    """The odds ratio is exp(t). Reversing an outcome inverts it, so the cell at hand is cell 0.

    The derivatives follow from holding the margins and log(c0 c3 / (c1 c2)) = t.
    """
    cdef Margin p = margin(p_sign * first), q = margin(q_sign * second)
    cdef vec ratio = vexp(vmax(splat(-100), vmin(splat(100), p_sign * q_sign * t)))
    cdef vec u = p.yes * p.no, v = q.yes * q.no, inverse = 1 / ratio
    cdef vec spare = p.no * q.no - p.yes * q.yes, gap = p.yes * q.no - p.no * q.yes
    cdef vec root = vsqrt(spare * spare + ratio * (2 * (u + v) + ratio * gap * gap))
    cdef vec[4] c, w
    cdef vec[4][3] slope    # of each cell's logarithm
    cdef int a, b, j
    c[0] = plackett_cell(p.yes, q.yes, spare, ratio, root)
    c[1] = plackett_cell(p.yes, q.no, -gap, inverse, root * inverse)
    c[2] = plackett_cell(p.no, q.yes, gap, inverse, root * inverse)
    c[3] = plackett_cell(p.no, q.no, -spare, ratio, root)
    for j in range(4):
        w[j] = 1 / c[j]
    cdef vec share = 1 / ((w[0] + w[1]) + (w[2] + w[3])), bend
    for j in range(4):
        # Bit 1 of j reverses the first outcome, and bit 0 the second.
        slope[j][0] = (1.0 - (j & 2)) * p_sign * u * (w[j ^ 1] + w[j ^ 3]) * (share * w[j])
        slope[j][1] = (1.0 - 2 * (j & 1)) * q_sign * v * (w[j ^ 2] + w[j ^ 3]) * (share * w[j])
        slope[j][2] = (1.0 if j % 3 == 0 else -1.0) * p_sign * q_sign * (share * w[j])
    cdef Jet x = constant(p.beyond + q.beyond + vlog(c[0]))
    for a in range(3):
        x.gradient[a] = slope[0][a]
        for b in range(a + 1):
            bend = splat(0)
            for j in range(4):
                bend = bend + slope[j][a] * slope[j][b] * (
                    c[j] if expected else splat(1 if j % 3 == 0 else -1))
            x.hessian[pair(a, b)] = -bend if expected else (
                bend * share * w[0] - slope[0][a] * slope[0][b])
    if not expected:
        x.hessian[0] = x.hessian[0] + p_sign * slope[0][0] * (p.no - p.yes)
        x.hessian[2] = x.hessian[2] + q_sign * slope[0][1] * (q.no - q.yes)
    return x


cdef inline Jet log_cell(Block* b, int i, vec p_sign, vec q_sign) noexcept nogil:
    cdef vec first = load(b.index[0] + i), second = load(b.index[1] + i), t = load(b.index[2] + i)
    if b.option[0]:
        return plackett(first, second, t, p_sign, q_sign, b.expected)
    return cook_gross(first, second, t, p_sign, q_sign)


cdef Jet correlation(Block* b, int i) noexcept nogil:
    """Return (c00 c11 - c01 c10) over the root of the product of all four margins."""
    cdef Jet[4] cells
    cdef Jet scale = constant(splat(0))
    cdef int j
    for j in range(4):
        cells[j] = log_cell(b, i, splat((j & 2) - 1), splat(2 * (j & 1) - 1))
        scale = weighted_sum(splat(1), scale, splat(0.5),
                    log_margin(load(b.index[j & 1] + i), splat((j & 2) - 1), j & 1))
    return minus(jet_exp(minus(plus(cells[0], cells[3]), scale)),
                 jet_exp(minus(plus(cells[1], cells[2]), scale)))


cdef void bivariate(Block* b) noexcept nogil:
    """The options are 1 for the odds-ratio form, and what to give: JOINT or another kind."""
    cdef int i, kind = <int>b.option[1]
    cdef vec p_sign, q_sign
    cdef Jet x
    for i from 0 <= i < b.rows by LANES:
        p_sign = 2 * load(b.outcome[0] + i) - 1
        q_sign = 2 * load(b.outcome[1] + i) - 1
        x = correlation(b, i) if kind == CORRELATION else log_cell(b, i, p_sign, q_sign)
        if kind == GIVEN_FIRST:
            x = minus(x, log_margin(load(b.index[0] + i), p_sign, 0))
        elif kind == GIVEN_SECOND:
            x = minus(x, log_margin(load(b.index[1] + i), q_sign, 1))
        put_jet(b, i, x, 3)


cdef void set_cell(Block* b, int level) noexcept nogil:
    fill(b.outcome[0], 0, b.rows, level // 2)
    fill(b.outcome[1], 0, b.rows, level % 2)


register("bivariate", bivariate, indices=3, outcomes=2, options=2, banded=False,
         set_level=set_cell)
