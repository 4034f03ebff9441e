# Two binary outcomes y1 and y2 with the logit margins p = logistic(eta1) and q = logistic(eta2).
# The third predictor, t, sets their association. A cell is one pair of outcomes, and cell "10" has
# y1 = 1 and y2 = 0. An outcome's sign is 2 y - 1.

cdef enum:                  # the positions of the options
    IS_ODDS_RATIO, BIVARIATE_KIND

cdef enum:                  # the values of the second option
    JOINT, GIVEN_SECOND, GIVEN_FIRST, CORRELATION

# Beyond this |eta| a margin no longer changes the association. Capping it there, and the log odds
# ratio below, keeps every cell from underflowing.
cdef const double MAX_MARGIN_ETA = 150
cdef const double MAX_LOG_ODDS_RATIO = 100

cdef struct Margin:
    vec yes                 # logistic(eta), at the capped eta
    vec no                  # 1 - yes
    vec log_correction      # log(yes) plus this is the logarithm without the cap


cdef inline Margin margin(vec eta) noexcept nogil:
    cdef vec odds = exp_minus_abs(vmin(splat(MAX_MARGIN_ETA), vabs(eta)))
    cdef vec larger = 1 / (1 + odds)
    cdef bits positive = less(splat(0), eta)
    return Margin(yes=where(positive, larger, odds * larger),
                  no=where(positive, odds * larger, larger),
                  log_correction=vmin(splat(0), eta + MAX_MARGIN_ETA))


cdef inline Jet log_margin(vec eta, vec sign, int predictor) noexcept nogil:
    """Return log logistic(sign eta), the log-probability of one outcome alone."""
    cdef Margin own = margin(sign * eta)
    return chain(variable(eta, predictor), own.log_correction + vlog(own.yes), sign * own.no,
                 -own.yes * own.no)


cdef inline Jet log_bilinear(Margin p, Margin q, Margin r, vec w11, vec w10, vec w01, vec w00,
                             vec dw11, vec dw10, vec dw01, vec dw00) noexcept nogil:
    """Return log(w11 p q + w10 p (1 - q) + w01 (1 - p) q + w00 (1 - p) (1 - q)).

    Each weight w is linear in r = logistic(t), and dw is its derivative in r.
    """
    # The derivatives of p, q and r in their predictors.
    cdef vec dp = p.yes * p.no
    cdef vec dq = q.yes * q.no
    cdef vec dr = r.yes * r.no
    # The weights and their derivatives for y1 = 1 and for y1 = 0, averaged over y2.
    cdef vec w1 = w11 * q.yes + w10 * q.no
    cdef vec w0 = w01 * q.yes + w00 * q.no
    cdef vec dw1 = dw11 * q.yes + dw10 * q.no
    cdef vec dw0 = dw01 * q.yes + dw00 * q.no
    cdef Jet total = constant(p.yes * w1 + p.no * w0)
    total.gradient[0] = dp * ((w11 - w01) * q.yes + (w10 - w00) * q.no)
    total.gradient[1] = dq * ((w11 - w10) * p.yes + (w01 - w00) * p.no)
    total.gradient[2] = dr * (p.yes * dw1 + p.no * dw0)
    total.hessian[pair(0, 0)] = total.gradient[0] * (p.no - p.yes)
    total.hessian[pair(1, 0)] = dp * dq * (w11 - w10 - w01 + w00)
    total.hessian[pair(1, 1)] = total.gradient[1] * (q.no - q.yes)
    total.hessian[pair(2, 0)] = dr * dp * (dw1 - dw0)
    total.hessian[pair(2, 1)] = dr * dq * ((dw11 - dw10) * p.yes + (dw01 - dw00) * p.no)
    total.hessian[pair(2, 2)] = total.gradient[2] * (r.no - r.yes)
    return jet_log(total)


# Cook and Gross's form. With E = exp(Delta) = 2 logistic(t), a cell's probability is the product
# of its two margins times C / D, where
#   D    = 1 + (E - 1) (1 - p) (1 - q)
#   C11  = 1
#   C10  = p + E (1 - p)
#   C01  = q + E (1 - q)
#   C00  = 1 + (E - 1) (1 - p - q)
# Each is computed as a bilinear form with the positive weights 1, E and 2 - E, so none cancels.
cdef inline Jet log_cook_gross_cell(vec eta1, vec eta2, vec t, vec sign1,
                                    vec sign2) noexcept nogil:
    cdef Margin p = margin(eta1)
    cdef Margin q = margin(eta2)
    cdef Margin r = margin(t)
    cdef vec one = splat(1)
    cdef vec zero = splat(0)
    cdef vec two = splat(2)
    cdef vec e = 2 * r.yes
    cdef bits is_00 = less(sign1 + sign2, splat(-1))
    cdef bits not_11 = less(sign1 + sign2, one)
    cdef bits is_10 = less(sign2, sign1)
    cdef bits is_01 = less(sign1, sign2)
    cdef Jet log_c = log_bilinear(
        p, q, r,
        w11=where(is_00, 2 * r.no, one), w10=where(is_01, e, one),
        w01=where(is_10, e, one), w00=where(not_11, e, one),
        dw11=where(is_00, -two, zero), dw10=where(is_01, two, zero),
        dw01=where(is_10, two, zero), dw00=where(not_11, two, zero))
    # log C - log D, plus the two log margins.
    return plus(minus(log_c, log_bilinear(p, q, r, w11=one, w10=one, w01=one, w00=e,
                                          dw11=zero, dw10=zero, dw01=zero, dw00=two)),
                plus(log_margin(eta1, sign1, 0), log_margin(eta2, sign2, 1)))


cdef inline vec plackett_cell(vec p, vec q, vec rest, vec ratio, vec root) noexcept nogil:
    """Solve c (rest + c) = ratio (p - c) (q - c) for the cell c, where rest = 1 - p - q.

    `root` is the square root of the discriminant. Of the two forms of the solution, this takes
    the one that does not cancel.
    """
    cdef vec linear = rest + ratio * (p + q)
    cdef vec total = root + vabs(linear)
    cdef bits negative = less(linear, splat(0))
    return where(negative, total, 2 * ratio * p * q) / where(negative, 2 * (1 - ratio), total)


# Plackett's form: the cells have the given margins and the odds ratio exp(t). Reversing an outcome
# inverts that ratio, so the outcomes are recoded to make the row's own cell c[0]. Bit 1 of j then
# reverses the first outcome, and bit 0 the second. Let g[j] be the gradient of log c[j],
# s = (1, -1, -1, 1) and h = 1 / sum(1 / c). Holding the margins and sum(s log c) = t gives
#   value        log c[0]
#   gradient     g[0]
#   neg_hessian  g[0] g[0]' - (h / c[0]) sum(s[j] g[j] g[j]')
#                    - diag(g[0][0] (1 - 2 p), g[0][1] (1 - 2 q), 0), with p and q before recoding;
#                if expected, sum(c[j] g[j] g[j]')
cdef inline Jet log_plackett_cell(vec eta1, vec eta2, vec t, vec sign1, vec sign2,
                                  bint expected) noexcept nogil:
    cdef Margin p = margin(sign1 * eta1)
    cdef Margin q = margin(sign2 * eta2)
    cdef vec ratio = vexp(
        vmax(splat(-MAX_LOG_ODDS_RATIO), vmin(splat(MAX_LOG_ODDS_RATIO), sign1 * sign2 * t)))
    cdef vec dp = p.yes * p.no
    cdef vec dq = q.yes * q.no
    cdef vec inverse_ratio = 1 / ratio
    cdef vec rest = p.no * q.no - p.yes * q.yes         # 1 - p - q
    cdef vec difference = p.yes * q.no - p.no * q.yes   # p - q
    cdef vec root = vsqrt(rest * rest + ratio * (2 * (dp + dq) + ratio * difference * difference))
    cdef vec[4] c, inverse
    cdef vec[4][3] g
    cdef int a, b, j
    c[0] = plackett_cell(p.yes, q.yes, rest, ratio, root)
    c[1] = plackett_cell(p.yes, q.no, -difference, inverse_ratio, root * inverse_ratio)
    c[2] = plackett_cell(p.no, q.yes, difference, inverse_ratio, root * inverse_ratio)
    c[3] = plackett_cell(p.no, q.no, -rest, ratio, root)
    for j in range(4):
        inverse[j] = 1 / c[j]
    cdef vec h = 1 / ((inverse[0] + inverse[1]) + (inverse[2] + inverse[3]))
    for j in range(4):
        g[j][0] = (
            (1.0 - (j & 2)) * sign1 * dp * (inverse[j ^ 1] + inverse[j ^ 3]) * (h * inverse[j]))
        g[j][1] = (
            (1.0 - 2 * (j & 1)) * sign2 * dq * (inverse[j ^ 2] + inverse[j ^ 3]) * (h * inverse[j]))
        g[j][2] = (1.0 if j % 3 == 0 else -1.0) * sign1 * sign2 * (h * inverse[j])
    cdef Jet cell = constant(p.log_correction + q.log_correction + vlog(c[0]))
    cdef vec products
    for a in range(3):
        cell.gradient[a] = g[0][a]
        for b in range(a + 1):
            products = splat(0)
            for j in range(4):
                products = products + g[j][a] * g[j][b] * (
                    c[j] if expected else splat(1 if j % 3 == 0 else -1))
            cell.hessian[pair(a, b)] = (
                -products if expected else products * h * inverse[0] - g[0][a] * g[0][b])
    if not expected:
        cell.hessian[pair(0, 0)] = cell.hessian[pair(0, 0)] + sign1 * g[0][0] * (p.no - p.yes)
        cell.hessian[pair(1, 1)] = cell.hessian[pair(1, 1)] + sign2 * g[0][1] * (q.no - q.yes)
    return cell


cdef inline Jet log_cell(Block* block, int i, vec sign1, vec sign2) noexcept nogil:
    """Return the log-probability of the cell with these signs."""
    cdef vec eta1 = load(block.eta[0] + i)
    cdef vec eta2 = load(block.eta[1] + i)
    cdef vec t = load(block.eta[2] + i)
    if block.option[<int>IS_ODDS_RATIO]:
        return log_plackett_cell(eta1, eta2, t, sign1, sign2, block.expected)
    return log_cook_gross_cell(eta1, eta2, t, sign1, sign2)


cdef Jet correlation(Block* block, int i) noexcept nogil:
    cdef Jet[4] log_cells   # 00, 01, 10, 11
    cdef Jet log_scale = constant(splat(0))
    cdef int j
    for j in range(4):
        log_cells[j] = log_cell(block, i, splat((j & 2) - 1), splat(2 * (j & 1) - 1))
        # The margins come in the order 1 - p, 1 - q, p, q.
        log_scale = weighted_sum(
            splat(1), log_scale,
            splat(0.5), log_margin(load(block.eta[j & 1] + i), splat((j & 2) - 1), j & 1))
    return minus(jet_exp(minus(plus(log_cells[0], log_cells[3]), log_scale)),
                 jet_exp(minus(plus(log_cells[1], log_cells[2]), log_scale)))


# The outcomes y1 and y2 are 0 or 1. The first option is 1 for Plackett's constant odds ratio and 0
# for Cook and Gross's form. The second chooses the value:
#   JOINT         log P(y1, y2), the log-likelihood
#   GIVEN_SECOND  log P(y1, y2) - log P(y2)
#   GIVEN_FIRST   log P(y1, y2) - log P(y1)
#   CORRELATION   (P00 P11 - P01 P10) / sqrt(p (1 - p) q (1 - q)), whatever the outcomes
# Jets carry the gradient and neg_hessian. Only Plackett's form heeds `block.expected`; a kernel of
# the other form gives 4 levels.
cdef void bivariate(Block* block) noexcept nogil:
    cdef int i
    cdef int kind = <int>block.option[<int>BIVARIATE_KIND]
    cdef vec sign1, sign2
    cdef Jet value
    for i from 0 <= i < block.rows by LANES:
        sign1 = 2 * load(block.outcome[0] + i) - 1
        sign2 = 2 * load(block.outcome[1] + i) - 1
        value = correlation(block, i) if kind == CORRELATION else log_cell(block, i, sign1, sign2)
        if kind == GIVEN_FIRST:
            value = minus(value, log_margin(load(block.eta[0] + i), sign1, 0))
        elif kind == GIVEN_SECOND:
            value = minus(value, log_margin(load(block.eta[1] + i), sign2, 1))
        store_jet(block, i, value, 3)


cdef void set_cell(Block* block, int level) noexcept nogil:
    """Code the levels 0 to 3 as the cells 00, 01, 10 and 11."""
    fill(block.outcome[0], 0, block.rows, level // 2)
    fill(block.outcome[1], 0, block.rows, level % 2)


register("bivariate", bivariate, predictors=3, outcomes=2, options=2, banded=False,
         set_level=set_cell)
