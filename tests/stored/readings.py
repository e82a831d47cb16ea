"""The numbers that a saved object must go on showing, whatever becomes of its words."""

import io
import pickle

import numpy as np

import wpcpanel

ATTRIBUTES = """
    params bse statistic pvalue nobs n_factors converged ar_params slopes slopes_se
    covariate_params covariate_bse equivalence_bound persistence persistence_se
    max_bias draws factors loadings cov lower upper eigenvalues endog
""".split()  # noqa: SIM905
# What is computed on request from the saved fit. Tests and refits follow today's rules instead.
COMPUTED = {
    "cov_params": lambda res: res.cov_params(),
    "conf_int": lambda res: res.conf_int(),
    "fitted values": lambda res: np.nansum(res.fittedvalues**2),
    "counterfactuals": lambda res: res.counterfactual.mean(),
    "errors of factors": lambda res: [*np.ravel(res.factors_se), *np.ravel(res.loadings_se)],
    "long run": lambda res: [res.long_run().params, res.long_run().bse],
    "response": lambda res: res.response("x", horizon=3).table[["estimate", "std_error"]],
    "average effect": lambda res: [res.average_effect().params, res.average_effect().bse],
    "by event time": lambda res: res.effects().iloc[:, :2],
    "by cohort": lambda res: res.effects("cohort").iloc[:, :2],
    "by entity": lambda res: res.effects("entity").iloc[:, :2],
    "cumulative": lambda res: res.effects(cumulative=True).iloc[:, :2],
    "binned": lambda res: res.effects_by(bins=[1, 3]).params,
    "leads": lambda test: test.leads.iloc[:, :2],
    "table": lambda found: found.table[["estimate", "std_error"]],
}


def read_off(value, reading):
    """One of an object's numbers or arrays, as built-ins."""
    found = COMPUTED[reading](value) if reading in COMPUTED else getattr(value, reading)
    return np.asarray(found, float).tolist()


def readings(value):
    """Those that this object offers."""
    if isinstance(value, wpcpanel.AndersonRubin):
        return  # it holds a fit, and runs its tests on request
    for reading in (*ATTRIBUTES, *COMPUTED):
        if isinstance(value, wpcpanel.PretrendTest) and reading in ("statistic", "pvalue"):
            continue  # a joint test, which is run on request
        try:
            found = read_off(value, reading)
        except (AttributeError, KeyError, TypeError, ValueError):
            continue
        if np.isfinite(found).any():
            yield reading


def notes_of(value):
    """The code and the text of each note. A replication's have no code."""
    return [(getattr(note, "code", None), str(note)) for note in getattr(value, "notes", ())]


def contents(stored):
    """The kind and the fields of each record that a pickle restores."""
    found = []

    def restore(version, kind, fields):
        found.append((kind, fields))
        return wpcpanel._restore(version, kind, fields)

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            ours = (module, name) == ("wpcpanel", "_restore")
            return restore if ours else super().find_class(module, name)

    Listener(io.BytesIO(stored)).load()
    return found
