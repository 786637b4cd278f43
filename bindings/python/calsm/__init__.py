"""Communities, missing links and the covariates that matter, from a Bayesian latent space model."""

from typing import TYPE_CHECKING

from . import tl
from ._core import VERSION as __version__
from ._fitting import Inspection, fit, inspect
from ._messages import CalsmWarning
from ._result import Fit, compare_fits, load

if TYPE_CHECKING:
    from ._estimator import CALSM as CALSM

__all__ = ["CalsmWarning", "Fit", "Inspection", "__version__", "compare_fits", "fit", "inspect", "load", "tl"]


def __getattr__(name: str) -> object:
    """The estimator is imported on first use, so that scikit-learn stays optional."""
    if name == "CALSM":
        from ._estimator import CALSM

        return CALSM
    raise AttributeError(f"module 'calsm' has no attribute {name!r}")
