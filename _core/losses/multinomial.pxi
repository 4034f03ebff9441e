# Unordered classes. The option is the base class, and the indices belong to the others in order.

cdef void multinomial(Block* b) noexcept nogil:
    cdef int a, c, i
    cdef vec top, total, y, chosen, odds, chance, base = splat(b.option[0])
    for i from 0 <= i < b.rows by LANES:
        top = splat(0)
        chosen = splat(0)
        y = load(b.outcome[0] + i)
        y = where(less(y, base), y + 1, where(equal(y, base), splat(0), y))
        for a in range(b.indices):
            top = vmax(top, load(b.index[a] + i))
            chosen = where(equal(y, splat(a + 1)), load(b.index[a] + i), chosen)
        total = exp_minus_abs(top)
        for a in range(b.indices):
            odds = exp_minus_abs(top - load(b.index[a] + i))
            store(b.slope[a] + i, odds)
            total = total + odds
        total = 1 / total
        store(b.term + i, chosen - top)
        store(b.factor + i, total)
        for a in range(b.indices):
            chance = load(b.slope[a] + i) * total
            store(b.slope[a] + i, chance)
            store(b.curve[pair(a, a)] + i, chance * (1 - chance))
            for c in range(a):
                store(b.curve[pair(a, c)] + i, -chance * load(b.slope[c] + i))
        for a in range(b.indices):
            store(b.slope[a] + i,
                  where(equal(y, splat(a + 1)), splat(1), splat(0)) - load(b.slope[a] + i))


register("multinomial", multinomial, indices=0, outcomes=1, options=1)
