"""The base class of models with a compiled likelihood."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

import numpy as np

from fastlogit._base.predicting import PredictingModel
from fastlogit._base.specification import refuse_with_effects
from fastlogit._core import core
from fastlogit._estimation.batch import BatchPlan
from fastlogit._inference.covariance.choice import read_covariance
from fastlogit._inference.covariance.sandwich import estimate_covariance, model_covariance
from fastlogit._optimize import derivatives
from fastlogit._optimize.newton import MAXITER, TOL, check_settings, split_derivatives
from fastlogit._util.errors import check_choice, refuse_keywords
from fastlogit._util.progress import with_one_bar
from fastlogit._util.types import Array, Data

from .deviance import log_likelihood, row_constants
from .estimators import MaximumLikelihood
from .results import LikelihoodResults
from .specification import LikelihoodSpecification

OwnResults = TypeVar("OwnResults", bound=LikelihoodResults, covariant=True)
# Makes an estimator from the keywords `information` and `information_given`.
MakeEstimator = Callable[..., MaximumLikelihood]

# statsmodels' optimisers all seek the same maximum.
OPTIMISERS = (
    "mle",
    "newton",
    "bfgs",
    "lbfgs",
    "nm",
    "cg",
    "ncg",
    "powell",
    "minimize",
    "basinhopping",
    "irls",
)
# The step in theta for the second derivatives of the map to the public parameters.
_TRANSFORM_STEP = 1e-4


class FitConventions(NamedTuple):
    """The methods that a class's `fit` takes, and its defaults."""

    methods: Mapping[str, MakeEstimator] = dict.fromkeys(OPTIMISERS, MaximumLikelihood)
    nonrobust_information: str = "observed"
    robust_information: str = "observed"
    nonrobust_use_t: bool = False

    def information(self, kind: str) -> str:
        """Return the default information matrix under a kind of covariance."""
        return self.nonrobust_information if kind == "nonrobust" else self.robust_information

    def read_method(self, method: Any) -> str:
        """Return a method's name as `methods` has it."""
        method = method.lower() if isinstance(method, str) else method
        check_choice("method", method, self.methods)
        return method


class FitArguments(NamedTuple):
    """The arguments that the `fit` of every likelihood model takes."""

    start_params: Data
    maxiter: int
    tol: float
    cov_type: str | None
    cov_kwds: Mapping[str, Any] | None
    information: str | None
    use_t: bool | None


class LikelihoodModel(PredictingModel, Generic[OwnResults]):
    """A model with a `LikelihoodSpecification`. The type parameter is its `_results_class`."""

    _spec: LikelihoodSpecification
    _conventions: ClassVar[FitConventions] = FitConventions()
    # Takes the further keywords of `fit_many`, if that can fit this model.
    _batch_plan: ClassVar[Callable[..., BatchPlan] | None] = None

    def fit(
        self,
        start_params: Data = None,
        method: str = "newton",
        maxiter: int = MAXITER,
        *,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        information: str | None = None,
        use_t: bool | None = None,
        disp: Any = False,
        full_output: Any = True,
        **unknown: Any,
    ) -> OwnResults:
        """Estimate the parameters by Newton's method.

        Parameters
        ----------
        start_params : array, optional
        method : str
            Any of statsmodels' optimiser names gives the maximum likelihood estimate. `Logit`
            also takes "firth", for Firth's penalised likelihood.
        maxiter : int
        tol : float
            The bound on the Newton decrement, which is about twice the likelihood still to be
            gained.
        cov_type : {"nonrobust", "HC0" to "HC3", "cluster", "CR2", "CR3", "HAC", "pairs"}, optional
            The default is "nonrobust", or "HC0" with `sample_weights`.
        cov_kwds : mapping, optional
            The covariance's settings, such as `groups` or `maxlags`.
            `Results.get_robustcov_results` lists them.
        information : {"observed", "expected", "opg"}, optional
            The information matrix behind the covariance; by default "observed".
        use_t : bool, optional
            Use Student's t for p-values and intervals. By default only least squares does, with
            a nonrobust covariance.
        disp, full_output
            Accepted for statsmodels' sake; nothing is printed, and `mle_retvals` is always there.
        """
        make_estimator = self._conventions.methods[self._conventions.read_method(method)]
        refuse_keywords(unknown, self.fit, "fit")
        given = FitArguments(start_params, maxiter, tol, cov_type, cov_kwds, information, use_t)
        return self._fit_by(make_estimator, given)

    @with_one_bar
    def _fit_by(self, make_estimator: MakeEstimator, given: FitArguments) -> OwnResults:
        """Check the common arguments of `fit`, and return the results of an estimator."""
        spec = self._spec
        check_choice("information", given.information, (None, "observed", "expected", "opg"))
        check_settings(given.maxiter, given.tol)
        settings = read_covariance(spec.sample, given.cov_type, given.cov_kwds, "nonrobust")
        estimator = make_estimator(
            information=given.information or self._conventions.information(settings.kind),
            information_given=given.information is not None,
        )
        start = None
        if given.start_params is not None:
            start = spec.coordinates.working(given.start_params, "start_params")
        estimator.check_covariance(settings.kind)

        fit = estimator.estimate(spec, start, given.maxiter, given.tol)
        covariance = model_covariance(fit, settings)
        if covariance is None:
            covariance = estimate_covariance(estimator.problem(spec, fit), fit, settings)
        use_t = given.use_t
        if use_t is None and self._conventions.nonrobust_use_t and settings.kind == "nonrobust":
            use_t = True
        return cast(OwnResults, self._results_class(self, estimator, fit, covariance, use_t))

    @property
    def _plain_spec(self) -> LikelihoodSpecification:
        refuse_with_effects(self._spec, "the likelihood as a function of the slopes")
        return self._spec

    def loglike(self, params: Data) -> float:
        """Return the log-likelihood, at a dispersion of 1.

        Parameters
        ----------
        params : array
        """
        spec = self._plain_spec
        return log_likelihood(spec, spec.value(spec.coordinates.working(params)), 1.0)

    def loglikeobs(self, params: Data) -> Array:
        """Return each row's weighted log-likelihood, at a dispersion of 1.

        Parameters
        ----------
        params : array
        """
        spec = self._plain_spec
        chunk = spec.sample.source.in_memory("loglikeobs").chunk()
        values = core.row_terms(spec.kernel, chunk.table, spec.coordinates.working(params), 0)[0]
        return values * chunk.product(spec.kernel.weights) + row_constants(spec, chunk, 1.0)

    def score(self, params: Data) -> Array:
        """Return the gradient of the log-likelihood.

        Parameters
        ----------
        params : array
        """
        spec = self._plain_spec
        theta = spec.coordinates.working(params)
        gradient = spec.kernel.sums(spec.sample.source, theta, False)[1:]
        return np.linalg.solve(spec.coordinates.jacobian(theta).T, gradient)

    def loglike_and_score(self, params: Data) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient.

        Parameters
        ----------
        params : array
        """
        return self.loglike(params), self.score(params)

    def score_obs(self, params: Data) -> Array:
        """Return each row's weighted gradient.

        Parameters
        ----------
        params : array
        """
        spec = self._plain_spec
        theta = spec.coordinates.working(params)
        table = spec.sample.source.in_memory("score_obs").table
        to_theta = np.linalg.inv(spec.coordinates.jacobian(theta))
        return core.scores(spec.kernel, table, theta) @ to_theta

    def hessian(self, params: Data) -> Array:
        """Return the second derivatives of the log-likelihood.

        Parameters
        ----------
        params : array
        """
        spec = self._plain_spec
        theta = spec.coordinates.working(params)
        sums = spec.kernel.sums(spec.sample.source, theta)
        _, gradient, neg_hessian = split_derivatives(sums, len(theta))
        to_theta = np.linalg.inv(spec.coordinates.jacobian(theta))
        if spec.coordinates.tail is not None:
            # The chain rule's second term: the public gradient times the map's second derivatives.
            steps = np.full(len(theta), _TRANSFORM_STEP)
            second = derivatives.jacobian(spec.coordinates.jacobian, theta, steps, False)
            neg_hessian = neg_hessian + np.tensordot(gradient @ to_theta, second, 1)
        return -to_theta.T @ neg_hessian @ to_theta


def batch_plan_of(kind: Any, **settings: Any) -> BatchPlan | None:
    """Return how `fit_many` fits a class of models, if it can."""
    is_likelihood = isinstance(kind, type) and issubclass(kind, LikelihoodModel)
    if not is_likelihood or kind._batch_plan is None:
        return None
    return kind._batch_plan(**settings)
