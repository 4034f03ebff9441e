"""Results of ordered models."""

from fastlogit._base.likelihood_results import ClassResults
from fastlogit._data.columns import label
from fastlogit._inference.estimates import Estimates, standard_errors
from fastlogit._util.summary import TextTable
from fastlogit._util.types import Array, Labelled


class OrderedResults(ClassResults):
    """A fitted ordered model."""

    @property
    def _cuts(self) -> Estimates:
        rows = self.model._coordinates.matrix[-self.model._tail.size :]
        errors = standard_errors(rows @ self._covariance.matrix @ rows.T)
        slopes = len(self._values) - len(rows)
        errors[[j - slopes for j in self._fit.unidentified if j >= slopes]] = float("nan")
        return Estimates(rows @ self._fit.theta, errors, self._df)

    def _by_cut(self, values: Array) -> Labelled:
        return label(values, self.model._tail_names) if self._sample.labelled else values

    @property
    def thresholds(self) -> Labelled:
        """The cut points between the classes."""
        return self._by_cut(self._cuts.values)

    @property
    def thresholds_bse(self) -> Labelled:
        """Their standard errors."""
        return self._by_cut(self._cuts.errors)

    def _more_tables(self, alpha: float) -> list[TextTable]:
        return [self._cuts.table(self.model._tail_names, alpha, "cut point")]
