"""Study and fit individualised treatment rules."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from smcal_cli.methods.auto import AutoRule
    from smcal_cli.methods.pal import PAL
    from smcal_cli.methods.peers.bcf import BCF as BCF
    from smcal_cli.methods.peers.cal import CAL
    from smcal_cli.methods.peers.causal_forest import CausalForest as CausalForest
    from smcal_cli.methods.peers.d_learning import DLearning
    from smcal_cli.methods.peers.meta_learners import DRLearner, RLearner, SLearner, TLearner, XLearner
    from smcal_cli.methods.peers.policy_tree import PolicyTree
    from smcal_cli.methods.peers.weighted_learning import OWL, RWL
    from smcal_cli.methods.powl import POWL
    from smcal_cli.methods.qlasso import QLasso
    from smcal_cli.methods.scal import SCAL
    from smcal_cli.methods.smcal import SMCAL
    from smcal_cli.methods.smcal_plus import SMCALPlus
    from smcal_cli.report.trial.api import evaluate
    from smcal_cli.study.results.frames import load_results
    from smcal_cli.study.run.simulation import simulate

__all__ = ["PAL", "POWL", "SCAL", "SMCAL", "AutoRule", "QLasso", "SMCALPlus"]
# BCF and CausalForest are public too, but `import *` has to work without the extra that they need.
__all__ += ["CAL", "OWL", "RWL", "DLearning", "PolicyTree"]
__all__ += ["DRLearner", "RLearner", "SLearner", "TLearner", "XLearner"]
__all__ += ["evaluate", "load_results", "simulate"]

_FUNCTIONS = {
    "evaluate": "report.trial.api",
    "load_results": "study.results.frames",
    "simulate": "study.run.simulation",
}


def __getattr__(name: str) -> Any:
    """Import a name on first use: numba and scikit-learn are too slow to load for `smcal table`."""
    from smcal_cli.methods.registry import METHODS

    if name not in (*__all__, "BCF", "CausalForest"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _FUNCTIONS:
        return getattr(import_module(f"smcal_cli.{_FUNCTIONS[name]}"), name)
    return next(method for method in METHODS.values() if method.class_name == name).load()
