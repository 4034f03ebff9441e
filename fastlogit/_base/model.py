"""What every model shares: its sample, its names and the way in from a formula."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from fastlogit._data.collect import collect
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.sample import WEIGHTS, Sample
from fastlogit._estimation.basis import Basis, choose_basis
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.problem import Fit, Problem
from fastlogit._util.errors import DataError, check_choice, keywords_of, listing, refuse_keywords
from fastlogit._util.types import Array, Data

from .persistence import Saved, register_records
from .results import Results

# Keywords that take a value for each row, and so with a formula a column's name.
_COLUMN_KEYWORDS = (*WEIGHTS, "weights", "offset", "offset2", "exposure", "lower", "upper")
_COMMON = {"freq_weights": None, "sample_weights": None, "missing": "raise", "collinear": "raise"}


class Model(Saved):
    """A model and its data.

    Parameters
    ----------
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    # The whole state is a sample, a basis and a dict of plain settings; the rest is derived.
    _sample: Sample
    _basis: Basis
    _settings: dict[str, Any]
    _coordinates: Coordinates
    _names: list[Any]
    _implied_constant: ClassVar[bool] = False

    def _read_data(
        self,
        designs: dict[str, Data],
        vectors: dict[str, Data],
        common: dict[str, Any],
        labelled: Mapping[str, str] = {},
        **settings: Any,
    ) -> None:
        """Set the model up from its own arguments, and the keywords that every model takes."""
        if unknown := common.keys() - _COMMON.keys():
            known = [*keywords_of(type(self).__init__), *_COMMON]
            refuse_keywords(unknown, known, type(self).__name__)
        common = _COMMON | common
        missing, collinear = common.pop("missing"), common.pop("collinear")
        check_choice("collinear", collinear, ("raise", "drop"))
        self._settings = settings
        self._sample = collect(designs, vectors | common, missing, labelled, self._implied_constant)
        for role, design in self._sample.designs.items():
            if len(design.kept) > self._sample.rows:
                raise DataError(
                    f"{role} has more columns ({len(design.kept)}) than rows ({self._sample.rows})"
                )
        self._check_data()
        self._basis = self._choose_basis(collinear)

    def _check_data(self) -> None:
        """Refuse values that the model does not allow."""

    def _choose_basis(self, collinear: str) -> Basis:
        return choose_basis(self._sample, collinear)

    def _with_columns(self, wanted: Collection[int]) -> Self:
        """Return the model of the same rows on some of its regressors."""
        sample = replace(
            self._sample,
            designs={role: replace(design) for role, design in self._sample.designs.items()},
            vectors={role: replace(vector) for role, vector in self._sample.vectors.items()},
        )
        sample.drop_columns([j for j in range(sample.width) if j not in wanted])
        model = self._assemble(sample, self._basis, self._settings | {"is_subset": True})
        model._basis = model._choose_basis("raise")
        return model

    @classmethod
    def _assemble(cls, sample: Sample, basis: Basis, settings: dict[str, Any]) -> Self:
        model = cls.__new__(cls)
        model._sample, model._basis, model._settings = sample, basis, settings
        return model

    def _problem(self, options: dict[str, Any]) -> Problem:
        """Return the estimator that a fit's options describe."""
        raise NotImplementedError

    def _fit_for(self, fit: Fit, cov_type: str) -> Fit:
        """Return a fit as it would be had this kind of covariance been asked for at first."""
        return fit

    def _refit(self, fit: Fit, start: Array | None) -> Fit:
        """Estimate on this sample by the method of a fit on another, perhaps from a start."""
        raise NotImplementedError

    @classmethod
    def from_formula(cls, formula: str, data: Data, subset: Data = None, **keywords: Any) -> Self:
        """Build the model from a formula, such as ``"y ~ age + I(age**2) + C(region)"``.

        Parameters
        ----------
        formula : str
            In formulaic's syntax. Names that the data lack are sought in the caller's scope.
        data : frame or mapping
            From pandas or Polars.
        subset : mask or index labels, optional
            The rows of a pandas frame to use.
        **keywords
            As for the class. One that takes a column also takes its name, and `missing`
            defaults to "drop".
        """
        source = FormulaData(data if subset is None else data.loc[subset])
        for name in _COLUMN_KEYWORDS:
            if isinstance(keywords.get(name), str):
                keywords[name] = source.column(keywords[name])
        keywords.setdefault("missing", "drop")
        arguments = cls._formula_arguments(formula, source, keywords)
        model = cls(*arguments, **keywords)
        model._settings["formula"] = formula
        return model

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        """Return the constructor's first arguments, which may take over some keywords."""
        left, right = data.parse(formula)
        return [*data.outcomes(left, 1), data.request(right, cls._implied_constant)]

    @property
    def formula(self) -> str | None:
        """The formula that the model was built from, if any."""
        return self._settings.get("formula")

    @property
    def endog_names(self) -> Any:
        """The outcome's name."""
        return self._sample.vectors["endog"].name

    @property
    def exog_names(self) -> list[Any]:
        """The parameters' names."""
        return list(self._names)

    @property
    def endog(self) -> Array:
        """A copy of the outcome in the rows that are used; labels appear as codes."""
        if "endog" not in self._sample.vectors:
            raise AttributeError(f"{type(self).__name__} has no single outcome")
        return self._read([self._sample.column("endog")])[:, 0]

    @property
    def exog(self) -> Array:
        """A copy of the regressors in the rows that are used."""
        return self._read(list(range(self._implied_constant, self._sample.width)))

    @property
    def df_resid(self) -> float:
        """The number of observations less that of coefficients."""
        return self._sample.nobs - len(self._names)

    def _read(self, columns: list[int]) -> Array:
        source = self._sample.source.in_memory("a copy of the data")
        return source.table.select(columns).matrix()

    @property
    def _equations(self) -> list[Any] | None:
        """The labels of equations that share their regressors, and so make `params` a matrix."""
        return None

    def _index(self) -> Any:
        """Return the parameters' labels for pandas."""
        return self._names

    def _title(self, options: dict[str, Any]) -> str:
        return f"{type(self).__name__} results"

    def _facts(self) -> list[tuple[str, Any]]:
        """Return the model's own lines for the head of a summary."""
        return []

    def _notes(self) -> list[str]:
        dropped = [
            name
            for design in self._sample.designs.values()
            for j, name in enumerate(design.inputs)
            if j not in design.kept
        ]
        return (
            [f"Dropped as collinear: {listing(dropped)}."]
            if dropped and "is_subset" not in self._settings
            else []
        )


register_records(Model, Results)
