"""The base class of models: the way in from arrays or a formula, and what every model offers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypedDict, TypeVar

from fastlogit._data.collect import read_sample
from fastlogit._data.formula.coding import INTERCEPT, Term
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.formula.syntax import split_absorbed
from fastlogit._data.inputs import Inputs, LevelKind, gather_inputs
from fastlogit._data.sample import WEIGHTS, Sample
from fastlogit._estimation.basis import Basis
from fastlogit._saving import files
from fastlogit._saving.records import register
from fastlogit._util.errors import DataError, keywords_of, refuse_keywords
from fastlogit._util.types import Array, Data

from .specification import ModelSettings, Specification

if TYPE_CHECKING:
    from .results import Results

SomeModel = TypeVar("SomeModel", bound="Model")

# Keywords that take a value for each row, and so with a formula a column's name.
_COLUMN_KEYWORDS = (*WEIGHTS, "weights", "offset", "offset2", "exposure", "lower", "upper")
_CLASSES_BY_TAG: dict[str, type["Model"]] = {}


class CommonKeywords(TypedDict, total=False):
    """The keywords that every model with regressors takes."""

    freq_weights: Data
    sample_weights: Data
    missing: str
    collinear: str


class Model:
    """A model and its data.

    A subclass that users can fit is declared with the `tag` that names it in saved files. Its
    constructor sets `_spec`.
    """

    _spec: Specification
    _tag: ClassVar[str]
    _results_class: ClassVar[type["Results"]]
    _implied_constant: ClassVar[bool] = False  # the model supplies its own constant
    _absorbs: ClassVar[bool] = False  # its constructor takes `absorb`

    def __init_subclass__(cls, tag: str | None = None, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if tag is not None:
            if _CLASSES_BY_TAG.setdefault(tag, cls) is not cls:
                raise ValueError(f"the tag {tag!r} already belongs to another model")
            cls._tag = tag

    def _inputs(
        self,
        designs: dict[str, Data],
        vectors: dict[str, Data],
        common: Mapping[str, Any],
        level_kinds: Mapping[str, LevelKind] = {},
    ) -> Inputs:
        """Return the record of a constructor's arguments, with its `CommonKeywords`."""
        if common and (unknown := common.keys() - CommonKeywords.__optional_keys__):
            known = [*keywords_of(type(self).__init__), *CommonKeywords.__annotations__]
            refuse_keywords(unknown, known, type(self).__name__)
        weights = {
            "freq_weights": common.get("freq_weights"),
            "sample_weights": common.get("sample_weights"),
        }
        return gather_inputs(
            designs,
            vectors | weights,
            level_kinds,
            self._implied_constant,
            common.get("missing", "raise"),
            common.get("collinear", "raise"),
        )

    @classmethod
    def from_formula(cls, formula: Any, data: Data, subset: Data = None, **keywords: Any) -> Self:
        """Build the model from a formula, such as ``"y ~ age + I(age**2) + C(region)"``.

        Parameters
        ----------
        formula : str
            In formulaic's syntax. Names that the data lack are sought in the caller's scope.
            Factors after a ``|`` are absorbed, as in ``"y ~ x | firm + state:year"``.
            A model of several equations takes a pair or a mapping of formulas.
        data : frame or mapping
            From pandas, Polars, Arrow or Dask, or a pyarrow dataset.
        subset : mask or index labels, optional
            The rows to use. Only a pandas frame has labels, and a pyarrow dataset has its `filter`.
        **keywords
            The class's other arguments, which its own help lists: `freq_weights`,
            `sample_weights`, `collinear` and `offset`, or `family` for `GLM` (and so `glm`),
            `weights` for `WLS`, `trials` for `GroupedLogit`, `lower` and `upper` for `Tobit`.
            One that takes a column also takes its name. `missing` defaults to "drop".
        """
        formula_data = FormulaData(formula, data, subset)
        for name in _COLUMN_KEYWORDS:
            if isinstance(keywords.get(name), str):
                keywords[name] = formula_data.column(keywords[name])
        keywords.setdefault("missing", "drop")
        if cls._absorbs:
            formula = _take_absorbed(formula, formula_data, keywords)
        # This goes through the constructor so that one of a user's subclass runs too.
        arguments = cls._formula_arguments(formula, formula_data, keywords)
        return cls(*arguments, **keywords)

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        """Return the constructor's first arguments, which may take over some keywords."""
        left, right = data.parse(formula)
        beside = [INTERCEPT] if cls._implied_constant else spanned_by_effects(keywords)
        return [*data.outcomes(left, 1), data.request(right, beside)]

    @property
    def formula(self) -> str | None:
        """The formula that the model was built from, if any."""
        return self._spec.sample.formula

    @property
    def endog_names(self) -> Any:
        """The outcome's name, or the names of several joined by commas."""
        return self._spec.labels.outcome

    @property
    def exog_names(self) -> list[Any]:
        """The parameters' names; or the regressors', where each class has its own equation."""
        return self._spec.labels.row_names

    @property
    def endog(self) -> Array:
        """A copy of the outcome in the rows that are used; labels appear as codes."""
        sample = self._spec.sample
        if "endog" not in sample.vectors:
            raise AttributeError(f"{type(self).__name__} has no single outcome")
        return sample.read([sample.column("endog")])[:, 0]

    @property
    def exog(self) -> Array:
        """A copy of the regressors in the rows that are used."""
        sample = self._spec.sample
        return sample.read(range(1 if sample.implied_constant else 0, sample.width))

    @property
    def df_model(self) -> int:
        """The number of coefficients. Likelihood models leave out each equation's constant."""
        return self._spec.parameters.df_model

    @property
    def df_resid(self) -> float:
        """The number of observations with some weight, less that of coefficients."""
        return self._spec.parameters.df_resid

    def __reduce__(self) -> Any:
        return files.pickled(self)


def _take_absorbed(formula: Any, data: FormulaData, keywords: dict[str, Any]) -> Any:
    """Put the factors after a formula's | into `absorb`, and return the rest of the formula."""
    formula, text = split_absorbed(formula)
    given = keywords.get("absorb")
    if text is not None:
        if given is not None:
            raise TypeError("give the absorbed factors after | or as absorb, not both")
        keywords["absorb"] = data.factors(text)
    elif isinstance(given, str):
        keywords["absorb"] = [data.column(given)]
    elif isinstance(given, list | tuple) and not given:
        del keywords["absorb"]
    elif isinstance(given, list | tuple) and all(isinstance(each, str) for each in given):
        keywords["absorb"] = [data.column(name) for name in given]
    return formula


def spanned_by_effects(keywords: Mapping[str, Any]) -> list[Term]:
    """Return the terms that a formula must leave to absorbed effects: the intercept, or none."""
    return [] if keywords.get("absorb") is None else [INTERCEPT]


def read_regression_sample(inputs: Inputs) -> Sample:
    """Read a model's inputs, and refuse a design that has more columns than rows."""
    sample = read_sample(inputs)
    for role, design in sample.designs.items():
        if len(design.kept) > sample.rows:
            raise DataError(
                f"{role} has more columns ({len(design.kept)}) than rows ({sample.rows})"
                + ("" if design.terms is None else ". Is a factor an id?")
            )
    return sample


def specification_of(model: Model) -> Specification:
    """Return the record behind a model."""
    return model._spec


def model_from(kind: type[SomeModel], spec: Specification) -> SomeModel:
    """Return a model of a specification that has been built already."""
    model = kind.__new__(kind)
    model._spec = spec
    return model


def _write_model(model: Model) -> dict[str, Any]:
    if not hasattr(model, "_tag"):
        raise TypeError(f"{type(model).__name__} cannot be saved, as its class has no tag")
    return {
        "kind": model._tag,
        "subclass": None if type(model) is _CLASSES_BY_TAG[model._tag] else type(model),
        "sample": model._spec.sample,
        "basis": model._spec.basis,
        "settings": model._spec.settings,
    }


def _read_model(
    kind: str,
    subclass: type[Model] | None,
    sample: Sample,
    basis: Basis,
    settings: ModelSettings[Specification],
) -> Model:
    return model_from(subclass or _CLASSES_BY_TAG[kind], settings.specify(sample, basis))


register("model", Model, _write_model, _read_model, subclasses=True)
