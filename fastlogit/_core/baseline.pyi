from collections.abc import Callable, Iterable, Sequence
from typing import Any

from fastlogit._util.types import Array

# A fastlogit._estimation.kernel.Kernel, which this lowest layer may not import.
_Kernel = Any

# Packed columns are ((x - center) * scale) @ mix.T.
_Packing = tuple[
    Array,  # center
    Array,  # scale
    Array | tuple[Sequence[int], Array] | None,  # mix; or some columns and theirs; or the identity
]
_Report = tuple[
    Array,  # theta
    Array,  # the sums: the value, the gradient and minus the Hessian
    Array,  # the last Newton step
    str,  # the status, one of STATUSES
    int,  # the number of iterations
    float,  # the Newton decrement
]
_Scaling = tuple[
    Array,  # center
    Array,  # scale
    Any,  # the matrix T for which the packed columns are X T, if it was asked for
    int,  # the constant column, or -1
]
_Support = tuple[
    float,  # the least outcome allowed
    float,  # the greatest
    bool,  # whether outcomes must be whole numbers
]

STATUSES: tuple[str, ...]
BIN_MOMENTS: int

class SparseColumns:
    """Columns that are mostly zero, held as each row's entries."""

    count: int
    rows: int
    is_canonical: bool
    slots: Array
    values: Array | None
    row_starts: Array | None

    def __init__(
        self, count: int, slots: Array, values: Array | None = ..., row_starts: Array | None = ...
    ) -> None:
        """Take int32 slots, float64 values unless all are 1, and int64 starts for longer rows."""

# Columns of a table: an array, sparse columns, or some slots of those.
_Block = Array | SparseColumns | tuple[SparseColumns, Sequence[int]]

class Table:
    """Arrays side by side, read as columns and never copied."""

    width: int
    samples: int
    sparse_parts: list[SparseColumns]

    def __init__(self, arrays: Iterable[_Block], rows: int, batched: bool = ...) -> None:
        """Join arrays of `rows` rows, each after an axis of samples if `batched`."""

    def __len__(self) -> int:
        """Return the number of rows."""

    @property
    def positions(self) -> slice | Array:
        """Where these rows lie in the arrays."""

    def window(self, start: int, stop: int) -> Table:
        """Return the table of the rows from `start` up to `stop`."""

    def take(self, rows: Array) -> Table:
        """Return the table of the rows whose int64 numbers are given."""

    def select(self, columns: Sequence[int | float]) -> Table:
        """Return the table of some columns: an int picks one, and a float makes a constant one."""

    def sparsity(self) -> Array:
        """Return each column's position in `sparse_parts`, or -1 if it is dense; and its slot."""

    def item_sizes(self) -> list[int]:
        """Return the bytes of each floating-point column's values, and 8 for the others."""

    def matrix(self, packing: _Packing | None = ...) -> Array:
        """Return the packed columns as a column-major float64 array."""

    def gram(
        self,
        packing: _Packing | None = ...,
        weights: Sequence[int] = ...,
        every: int = ...,
    ) -> Array:
        """Return the packed columns' weighted cross products, over one block in `every`."""

def scan(table: Table) -> Array:
    """Return each column's least, greatest, sum, whether it has fractions, and rough median."""

def scaling(statistics: Array, start: int, stop: int, with_matrix: bool = ...) -> _Scaling:
    """Choose centres and scales for the columns start:stop of a scan's statistics."""

def count_terms(kernel: _Kernel, table: Table) -> tuple[int, int]:
    """Return how many parameters a row can multiply, and how many of those every row does."""

def sums(
    kernel: _Kernel,
    table: Table,
    theta: Array,
    with_hessian: bool,
    every: int = ...,
) -> Array:
    """Return the value, the gradient and, if `with_hessian`, minus the Hessian, in one array."""

def row_terms(
    kernel: _Kernel,
    table: Table,
    theta: Array,
    order: int,
) -> tuple[Array, Array, Array]:
    """Return each row's unweighted value, gradient and minus Hessian in eta, up to `order`."""

def scores(kernel: _Kernel, table: Table, theta: Array) -> Array:
    """Return each row's weighted gradient in theta."""

def sparse_scores(kernel: _Kernel, table: Table, theta: Array) -> tuple[Array, Array, Array]:
    """Return the same by compressed rows: the values, their parameters, and each row's start."""

def score_sums(
    kernel: _Kernel,
    table: Table,
    theta: Array,
    with_products: bool,
    divisors: Sequence[int] = ...,
    every: int = ...,
) -> Array:
    """Return 0, the sum of the scores and perhaps that of their outer products, as `sums` does."""

def cluster_sums(kernel: _Kernel, table: Table, theta: Array, clusters: Array, count: int) -> Array:
    """Return the summed scores of each of `count` clusters, which int64 `clusters` number."""

def predictor_covariances(kernel: _Kernel, table: Table, cov: Array) -> Array:
    """Return the (m, m, n) covariances of each row's predictors, given that of the parameters."""

def binned_moments(
    kernel: _Kernel, table: Table, theta: Array, low: float, width: float, bins: int
) -> tuple[Array, Array]:
    """Return each bin's sums of the columns times powers of the predictor, and the bins in use."""

def least_pivot(matrix: Array, eliminated: range | None = ...) -> float:
    """Return the least 1 - R^2 of a column on those before it, from their Gram matrix."""

def invert(matrix: Array) -> Array | None:
    """Return the inverse of a positive definite matrix, or None for any other."""

def invert_each(matrices: Array) -> Array:
    """Return the inverses of (R, p, p) matrices; NaN for any that is singular or not definite."""

def maximise(
    objective: Callable[[Array, bool], Array],
    start: Array,
    maxiter: int,
    tol: float,
    unit: float,
    reach: float,
    step_limit: float,
    guess: Array | None,
    eliminated: range | None = ...,
) -> _Report:
    """Maximise objective(theta, with_hessian), which returns the sums, by Newton's method."""

def maximise_table(
    kernel: _Kernel,
    table: Table,
    start: Array,
    maxiter: int,
    tol: float,
    unit: float,
    negligible_step: float = ...,
) -> _Report:
    """Maximise a kernel's sum over one table, without the GIL."""

def moving_gram(table: Table, packing: _Packing, span: int, skip: int, stop: int) -> Array:
    """Return the sum of s s' for skip <= t < stop, where s sums the `span` rows up to row t."""

def lagged_products(table: Table, packing: _Packing, taps: Array, skip: int) -> Array:
    """Return the sum over t >= skip and over j of taps[j] x[t] x[t - j]'."""

def class_sums(kernel: _Kernel, table: Table, means: Array) -> tuple[Array, Array]:
    """Return each class's count and summed deviations from `means`, and their cross products."""

def discriminant(counts: Array, means: Array, covariance: Array) -> tuple[Array, Array] | None:
    """Return the implied logit coefficients and their covariance; None if they do not exist."""

class Batch:
    """One thread's fits of the samples of a batched table."""

    out_width: int

    def __init__(
        self,
        kernel: _Kernel,
        table: Table,
        support: _Support,
        maxiter: int,
        tol: float,
        stops: Sequence[int] | None = ...,
    ) -> None:
        """Lay out the memory for fitting a kernel whose regressors form spans with these ends."""

    def fit(self, first: int, stop: int, starts: Array, out: Array) -> None:
        """Write each sample's status, value, theta, covariance and basis in its row of `out`."""

    def restrict(
        self, first: int, stop: int, starts: Array, fits: Array, origins: Array, directions: Array
    ) -> Array:
        """Maximise from each origin along its directions. Return theta, and the sums there."""

    def scores(
        self, first: int, stop: int, starts: Array, fits: Array, thetas: Array, breads: Array | None
    ) -> tuple[Array, Array]:
        """Return the (B, p, n) scores at some thetas; and with `breads`, the (B, n) leverages."""

    def discriminants(self, first: int, stop: int, out: Array) -> None:
        """Write the same columns as `fit`, for two-class discriminant analyses."""

    def contrasts(self, first: int, stop: int, out: Array) -> None:
        """Write each sample's status and the influence form of Lo's statistic."""

def fourth_moments(
    table: Table, packing: Any, weights: Sequence[int], left: Array, right: Array
) -> Array:
    """Return the weighted sums of each pair of `left`'s combinations times each of `right`'s."""

def linear_cue(totals: Array, products: Array, theta: Array) -> tuple[Array, Array, Array]:
    """Return the continuously updated objective's sums, and the moments' Jacobian and variance."""

def climb_cues(
    totals: Array, products: Array, starts: Array, maxiter: int, tol: float, step_limit: float
) -> tuple[Array, Array]:
    """Maximise each of many such objectives from its starts. Return the ends and their values."""

def climb_function(
    objective: Callable[[Array, bool], Array],
    starts: Array,
    directions: Array,
    maxiter: int,
    tol: float,
    unit: float,
    step_limit: float,
) -> tuple[Array, Array]:
    """Maximise from each start along some directions; return the ends, and their values or NaN."""

def firth_sums(kernel: _Kernel, table: Table, theta: Array, root: Array, is_exact: bool) -> Array:
    """Return a table's part of the sums behind Firth's penalty."""

def firth_penalise(
    sums: Array, root: Array, penalty_sums: Array, is_exact: bool, weight: float
) -> None:
    """Add Firth's penalty to a log-likelihood's sums, in place."""

def firth_climb(
    kernel: _Kernel,
    table: Table,
    is_exact: bool,
    weight: float,
    starts: Array,
    directions: Array,
    maxiter: int,
    tol: float,
    step_limit: float,
) -> tuple[Array, Array]:
    """Do what `climb_function` does, for the penalised likelihood of one table."""

# For each absorbed factor: its column of codes, the number of its first level, and how many it has.
_Factors = Sequence[tuple[int, int, int]]
_Compressed = tuple[Array, Array, Array]  # a sparse matrix's values, columns and row starts

def plus_effects(table: Table, factors: _Factors, columns: Sequence[int], values: Array) -> Table:
    """Return a table in which some columns have the effects of their rows' levels added."""

def levels_of_rows(table: Table, factors: _Factors) -> Array:
    """Return the (rows, factors) int32 levels, with -1 where a row has none."""

def level_sums(
    kernel: _Kernel, table: Table, theta: Array, factors: _Factors
) -> tuple[Array, Array, Array]:
    """Return the sums; each level's sums of w x, the gradient and w; and each row's w."""

def plus_product(base: Array, rows: Array, matrix: Array) -> Array:
    """Return base + rows @ matrix, without BLAS."""

def prune(
    cells: Array, level_count: int, counts: Array | None, kinds: Array
) -> tuple[Array, Array]:
    """Drop singletons and levels with infinite effects. Return each level's and cell's fate."""

def link_levels(
    cells: Array, level_count: int, first: int, second: int, second_count: int
) -> Array | None:
    """Return a label for the connected component of two factors' levels; None if there is one."""

class LevelGraph:
    """Cells sorted by the largest factor, whose levels are called groups."""

    cell_count: int
    group_count: int
    other_count: int
    pair_count: float
    order: Array | None

    def __init__(self, cells: Array, group_count: int, level_count: int) -> None:
        """Take each cell's levels, with its group first."""

    def group_at(self, cell: int) -> int:
        """Return the first group that starts at a cell, or after it."""

    def product(
        self,
        weights: Array,
        v: Array,
        right: Array | None,
        solution: Array | None,
        first: int,
        stop: int,
    ) -> Array:
        """Solve some groups' equations at the others' v, and return their part of the rest."""

    def cross_weights(self, weights: Array, first: int, stop: int) -> _Compressed:
        """Return some groups' weights with the other levels, over the roots of their own."""

    def other_levels(self) -> Array:
        """Return a copy of the cells' other levels."""

def half_products(
    values: Array, columns: Array, row_starts: Array, count: int, most: int
) -> _Compressed | None:
    """Return U for which U + U' less its diagonal is A'A; None if it has over `most` entries."""

def conditional_sums(
    x: Array, y: Array, starts: Array, weights: Array, theta: Array
) -> tuple[Array, Array, Array]:
    """Return the conditional logit's sums, each group's score, and each row's chance."""

def add_group_products(out: Array, left: Array, right: Array, groups: Array) -> None:
    """Add each row's outer product of `left` and `right` to out[its int64 group]."""

def wild_draws(effects: Array, steps: Array, pulls: Array, draws: Array) -> tuple[Array, Array]:
    """Return the (q, B) numerators and the (q, q, B) variances of B bootstrap samples."""

def supports_avx2() -> bool:
    """Return whether this processor can run the avx2 build."""

def elementary(name: str, x: Array) -> Array:
    """Apply one of the vector functions to each value, so that tests can check its accuracy."""
