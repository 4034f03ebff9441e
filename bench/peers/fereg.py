from .fastlogit import SLOPES


def absorbing(library, table, names):
    """Return the call of fereg or pyfixest, which share an interface."""
    formula = f"late ~ {' + '.join(SLOPES)} | {' + '.join(names)}"

    def fit():
        results = library.feglm(formula, table, family="logit", vcov="iid")
        return results.coef()[SLOPES], results.se()[SLOPES]

    return fit


def factors(table, names):
    import fereg

    return absorbing(fereg, table, names)
