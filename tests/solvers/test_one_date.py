"""Regressors that every set of factors absorbs are refused before any search."""

import numpy as np
import pytest
from findings import warned
from numpy.testing import assert_allclose

from wpcpanel import IdentificationError, PanelIFE
from wpcpanel._solvers.search import Search

T, N = 12, 24


def event_study(adoption, omitted=(-1,), holes=False, **options):
    rng = np.random.default_rng(0)
    since = np.arange(T)[:, None] - np.asarray(adoption)
    lags = [k for k in np.unique(since[since > -T]) if k not in omitted]
    endog = rng.standard_normal((T, 2)) @ rng.standard_normal((2, N)) + (since >= 0)
    endog += 0.3 * rng.standard_normal((T, N))
    if holes:
        endog[rng.random((T, N)) < 0.05] = np.nan
    return PanelIFE(endog, np.array([since == k for k in lags], float), **options)


ONE_DATE = np.repeat([6, 99], N // 2)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("r", [1, 2])
@pytest.mark.parametrize("options", [{}, {"ar_order": 2}])
def test_one_adoption_date_names_the_estimator_that_works(holes, r, options, monkeypatch):
    descend = Search._try

    def only_without_factors(search, starts):
        assert not search.r
        descend(search, starts)

    monkeypatch.setattr(Search, "_try", only_without_factors)
    with pytest.raises(IdentificationError, match=r"whatever the data.*PanelATT"):
        event_study(ONE_DATE, holes=holes).fit(r, **options)


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
def test_a_criterion_stops_before_the_factors_that_would_absorb_the_dummies():
    model = event_study(ONE_DATE)
    with warned("unsettled_factors", "r = 0"):
        res = model.fit(method="pc")
    assert_allclose(res.params, model.fit(0, method="pc").params)


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
def test_each_further_base_period_or_a_second_date_makes_room_for_factors():
    two_bases = event_study(ONE_DATE, omitted=(-1, -2))
    assert two_bases.fit(1, method="pc", n_starts=1).n_factors == 1
    with pytest.raises(IdentificationError, match="PanelATT"):
        two_bases.fit(2, method="pc")
    assert event_study(np.repeat([4, 8, 99], N // 3)).fit(2, method="pc", n_starts=1).converged
