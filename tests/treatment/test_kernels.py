"""The fast paths against naive transcriptions of their formulas."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from wpcpanel import IdentificationError
from wpcpanel.treatment.kernels import blp as blp_module
from wpcpanel.treatment.kernels import donors, gls, path_covariance, predictor
from wpcpanel.treatment.kernels.blp import blp
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.means import means
from wpcpanel.treatment.kernels.path_covariance import PAIRS, Candidates
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.shifts import TimeShifts
from wpcpanel.treatment.kernels.study import PolicyStudy, spells

QUICK = settings(max_examples=15)


def draw(seed=0, t=10, n=24, n_treated=8, holes=0.08, d=1):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((d, t, n))
    y = 3 * np.outer(rng.standard_normal(t), rng.standard_normal(n)) + x.sum(axis=0)
    y += rng.standard_normal((t, n)).cumsum(axis=0) * rng.uniform(0.3, 1, n)
    treated = (np.arange(t)[:, None] >= rng.integers(t - 4, t - 1, n)) & (np.arange(n) < n_treated)
    seen = rng.random((t, n)) >= holes
    targets = rng.uniform(0.5, 2, (t, n)) * (treated & seen)
    return PolicyStudy(
        np.array([y, *x]) * seen,
        seen & ~treated,
        targets,
        ~treated.any(0),
        np.arange(t),
        clusters=np.arange(n),
    )


def cells_of(study, groups=0.0):
    return GroupedCells.of(study, np.broadcast_to(groups, study.targets.shape))[1]


def correlation(c, phi, p):
    return toeplitz(np.append(1, c * phi ** np.arange(p - 1)))


def kriging(omega, o):
    """P and W, with zeros outside the known cells o, and C: from the bordered system."""
    t, k = len(omega), o.sum()
    a = np.linalg.inv(np.block([[omega[np.ix_(o, o)], np.ones((k, 1))], [np.ones(k), 0]]))
    b, pick = np.vstack([omega[o], np.ones(t)]), np.eye(t)[o]
    return pick.T @ a[:k, :k] @ pick, pick.T @ (a @ b)[:k], omega - b.T @ a @ b


def naive_gls(values, precisions, w):
    """y − α − Xβ, with a dummy for each period."""
    t = values.shape[1]
    designs = [np.hstack([np.eye(t)[:, 1:], values[1:, :, i].T]) for i in range(len(w))]
    parts = list(zip(designs, precisions, w, values[0].T, strict=True))
    theta = np.linalg.solve(
        sum(v * x.T @ p @ x for x, p, v, _ in parts), sum(v * x.T @ p @ y for x, p, v, y in parts)
    )
    return np.array([y - x @ theta for x, _, _, y in parts]).T


def naive_blp(study, rounds):
    known, (t, n) = study.untreated, study.untreated.shape
    p, delta, add = t - 1, np.diff(np.eye(t), axis=0), np.tri(t, t - 1, -1)

    def predict(omega, w):
        ps, ws, cs = zip(*(kriging(omega, o) for o in known.T), strict=True)
        z = naive_gls(study.values, ps, w)
        return z, np.array([ws[i].T @ z[:, i] for i in range(n)]).T, sum(cs)

    z = predict(np.eye(t), np.ones(n))[0]
    e = np.where(known, z, np.nan)
    e -= np.nanmean(e, axis=0)
    v = np.nanmean(np.diff(e, axis=0) ** 2, axis=0)
    w = 1 / (v + 0.1 * np.median(v))
    w /= w.mean()
    s = np.nan_to_num(e) * w @ np.nan_to_num(e).T / n
    for _ in range(rounds):
        options = []
        for pair in PAIRS:
            root = np.linalg.cholesky(correlation(*pair, p))
            k = np.linalg.solve(root, delta)
            d, u = (part[..., ::-1] for part in np.linalg.eigh(k @ s @ k.T))
            for r in range(min(4, (min(n, t) - 1) // 3) + 1):
                fit = np.log(d[:r]).sum() + (p - r) * np.log(d[r:].mean())
                fit += 2 * np.log(np.diag(root)).sum()
                bic = (n - 1) * fit + np.log(n) * (r * p - r * (r - 1) / 2)
                options.append((bic, pair, add @ root, d[r:].mean(), d[:r], u[:, :r]))
        _, pair, lift, noise, d, u = min(options, key=lambda option: option[0])
        omegas = [lift @ (noise * np.eye(p) + k * u * (d - noise) @ u.T) @ lift.T for k in (1, 10)]
        _, completed, c = predict(omegas[0], w)
        s = (completed * w @ completed.T + c) / n
    z, completed, _ = predict(omegas[1], np.ones(n))
    return z - completed, pair, len(d)


def omega_of(fit):
    return np.linalg.pinv(fit.precision, 1e-11)


@QUICK
@given(
    st.integers(0, 10_000), st.integers(3, 11), st.floats(0, 0.8), st.sampled_from([50, 1 << 21])
)
def test_predictor_is_the_bordered_system(seed, t, holes, batch):
    rng, n = np.random.default_rng(seed), 12
    known = rng.random((t, n)) >= holes
    known[rng.integers(t, size=n), np.arange(n)] = True
    known[:, 1] = known[:, 0]
    known[:, 2:6] = np.arange(t)[:, None] <= rng.integers(t, size=4)
    root, delta = rng.standard_normal((t, 2 * t)), np.diff(np.eye(t), axis=0)
    omega, z, w = root @ root.T, rng.standard_normal((t, n)), rng.random(n)
    q = delta.T @ np.linalg.solve(delta @ omega @ delta.T, delta)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(predictor, "_BATCH", batch)
        patch.setattr(predictor, "_KEPT", batch)
        fast = predictor.Predictor(predictor.Patterns(known), q)
    ps, ws, cs = map(np.array, zip(*(kriging(omega, o) for o in known.T), strict=True))
    close = {"atol": 1e-8, "rtol": 1e-8}
    np.testing.assert_allclose(fast.complete(z), np.einsum("ist,si->ti", ws, z), **close)
    np.testing.assert_allclose(fast.traces(omega), np.tensordot(ps, omega), **close)
    np.testing.assert_allclose(fast.total(w), np.tensordot(w, cs, 1), **close)
    np.testing.assert_allclose(fast.information(w), np.tensordot(w, ps, 1), **close)
    np.testing.assert_allclose(fast.quadratic(z), np.einsum("sj,ist,tj->ij", z, cs, z), **close)


@QUICK
@given(st.integers(0, 10_000), st.integers(0, 2))
def test_projector_is_each_entitys_weighted_regression(seed, r):
    rng, t, n = np.random.default_rng(seed), 8, 6
    weights = rng.lognormal(size=(t, n)) * (rng.random((t, n)).argsort(axis=0) > 2)
    b = np.column_stack([np.ones(t), rng.standard_normal((t, r))])
    z, a, w = rng.standard_normal((t, n)), rng.random((t, n)) * (weights == 0), rng.random(n)
    hats = np.array([b @ np.linalg.solve(b.T * v @ b, b.T * v) for v in weights.T])
    fast, left = Projector(weights, b), np.eye(t) - hats
    np.testing.assert_allclose(fast.residuals(z), np.einsum("ist,ti->si", left, z), atol=1e-8)
    np.testing.assert_allclose(fast.contrast(a), np.einsum("ist,si->ti", left, a), atol=1e-8)
    information = np.einsum("i,si,ist->st", w, weights, left)
    np.testing.assert_allclose(fast.information(w), information, atol=1e-8)


def test_gaps_in_the_calendar_add_up_the_steps_between():
    positions = np.array([0, 1, 4, 5, 7, 12])
    spans = np.diff(np.tri(13, 12, -1)[positions], axis=0)
    found, delta = Candidates(positions, 10, np.arange(2)), np.diff(np.eye(6), axis=0)
    for pair, k, log_det in zip(PAIRS, found.whiteners, found.log_dets, strict=True):
        r = spans @ correlation(*pair, 12) @ spans.T
        np.testing.assert_allclose(k.T @ k, delta.T @ np.linalg.solve(r, delta), atol=1e-10)
        assert log_det == pytest.approx(np.linalg.slogdet(r)[1], abs=1e-10)


def test_blp_follows_its_algorithm():
    study = draw()
    fit = blp(study, None)
    gaps, pair, r = naive_blp(study, fit.n_iter)
    assert fit.converged
    assert (fit.persistence, fit.n_factors) == (pair, r) and r > 0
    treated = study.targets > 0
    np.testing.assert_allclose(fit.gaps[treated], gaps[treated], atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_panel_ends_at_the_pair_that_a_full_search_finds(seed, monkeypatch):
    study = draw(seed, t=40, n=30 + 30 * seed, holes=0.03 * seed, d=0)
    full = blp(study)
    monkeypatch.setattr(path_covariance, "_SHORT", 0)
    reviewed = blp(study)
    assert (reviewed.persistence, reviewed.n_factors) == (full.persistence, full.n_factors)
    np.testing.assert_allclose(reviewed.gaps, full.gaps, atol=1e-3)


@pytest.mark.parametrize("grouped", [False, True])
def test_the_jackknife_redoes_the_effects_and_the_slopes_without_each_cluster(grouped):
    study, n = draw(1, n=36, n_treated=18, d=2), 36
    if grouped:  # some clusters lie in both regions
        study = replace(study, clusters=np.arange(n) * 2 // 5, regions=np.arange(n) % 3 // 2)
    fit, late = replace(blp(study), omega=None), np.arange(10)[:, None] > 7
    kriged = (kriging(omega_of(fit), o) for o in study.untreated.T)
    ps, ws, _ = map(np.array, zip(*kriged, strict=True))
    dummies = np.eye(10)[1:, :, None] * study.by_region.codes
    values = np.concatenate([study.values, dummies]) if grouped else study.values
    left_out = []
    for c in np.unique(study.clusters):
        kept = study.clusters != c
        z = naive_gls(values, ps, fit.entity_weights * kept)
        gaps = z - np.einsum("ist,si->ti", ws, z)
        left_out.append(
            [np.average(gaps, weights=study.targets * kept * (late == g)) for g in (0, 1)]
        )
    found = TimeShifts(study, fit).jackknife(cells_of(study, late * 1.0))[0]
    np.testing.assert_allclose(found.T, left_out, atol=1e-7)


def test_one_step_for_the_factors_is_close_to_fitting_again(monkeypatch):
    monkeypatch.setattr(blp_module, "noise_weights", lambda resid, _: np.ones(resid.shape[1]))
    monkeypatch.setattr(path_covariance, "PAIRS", ((-0.5, 0),) * 2)
    rng, (t, n) = np.random.default_rng(0), (12, 60)
    treated = (np.arange(t)[:, None] >= 8) & (np.arange(n) < n / 2)
    y = 2 * rng.standard_normal((t, 2)) @ (rng.standard_normal((2, n)) + 2 * treated[-1])
    y += rng.standard_normal((t, n))
    study = PolicyStudy(
        y[None], ~treated, 1.0 * treated, ~treated[-1], np.arange(t), clusters=np.arange(n)
    )
    again = []
    for i in range(n // 2, n, 2):
        rest = study.take(np.arange(t), np.delete(np.arange(n), i))
        again.append(np.average(blp(rest, 2).gaps, weights=rest.targets))
    fit = blp(study, 2)
    stepped, fixed = (
        TimeShifts(study, one).jackknife(cells_of(study))[0][0, n // 2 :: 2] - again
        for one in (fit, replace(fit, omega=None))
    )
    assert np.std(stepped) < 0.25 * np.std(again) and np.std(fixed) > 0.6 * np.std(again)


def test_the_gaps_move_with_the_persistence_as_its_derivative_says():
    study = draw(6, d=0)
    fit = blp(study, 0)
    shifts, a = TimeShifts(study, fit), study.targets / study.targets.sum()
    scoring, linear = shifts._scoring, shifts._linear
    predicted = scoring.moves(linear.weights(linear.predictor.contrast(a))[0])
    patterns, ones, small = predictor.Patterns(study.untreated), np.ones(24), 1e-4
    for i in range(3):
        pair = np.add(fit.persistence, small * scoring._persistence_moves[1:, i])
        delta = np.diff(np.eye(10), axis=0)
        q = delta.T @ np.linalg.solve(correlation(*pair, 9), delta)
        moved = gls.predict(study.values, predictor.Predictor(patterns, q), ones, study.by_region)
        assert np.vdot(a, moved.gaps - fit.gaps) / small == pytest.approx(predicted[i], rel=2e-3)


@pytest.mark.filterwarnings("ignore::wpcpanel.DataWarning")
def test_a_fit_that_would_take_hours_is_refused(frame, build, monkeypatch):
    monkeypatch.setattr(blp_module, "_MOST_WORK", 100)
    monkeypatch.setattr(predictor, "_KEPT", 0)
    model = build(frame.sample(frac=0.6, random_state=0), "y ~ 1", min_pre=2)
    with pytest.raises(IdentificationError, match=r"fit\('ife', 0\)"):
        model.fit()


def naive_placebos(study, fit, i):
    """g_ij and s_ij for every j, with i's weights scaled to sum to one."""
    p, w, _ = kriging(omega_of(fit), study.untreated[:, i])
    z, a = fit.deviations, study.targets[:, i] / study.targets.sum()
    return a @ (z - w.T @ z), np.sqrt(np.einsum("sj,st,tj->j", z, p, z))


def test_one_treated_entity_takes_a_draw_from_every_donor():
    study = draw(3, n=45, n_treated=1, holes=0, d=0)
    fit = blp(study)
    (g, s), w, draws = naive_placebos(study, fit, 0), fit.entity_weights, []
    for j in range(1, 45):
        rest = np.setdiff1d(np.arange(1, 45), j)
        draws.append(abs(s[0] / s[j] * (g[j] - np.average(g[rest], weights=w[rest]))))
    groups = cells_of(study)
    for alpha, rank in ((0.05, 43), (0.2, 36), (0.001, 44)):
        found = means(fit, TimeShifts(study, fit), groups, alpha, 0)
        assert found.half_width[0] == pytest.approx(sorted(draws)[rank - 1])
    assert found.std_err[0] == pytest.approx(np.sqrt(np.mean(np.square(draws))))
    assert found.pvalue[0] == (1 + np.sum(np.array(draws) >= abs(g[0]))) / 45


def test_joint_draws_give_each_treated_entity_its_own_donor():
    study = draw(4, n=21, n_treated=2, holes=0, d=0)
    fit, pool = blp(study), np.arange(2, 21)
    (g0, s0), (g1, s1), w = *(naive_placebos(study, fit, i) for i in (0, 1)), fit.entity_weights
    possible = []
    for j, k in ((j, k) for j in pool for k in pool if j != k):
        rest = np.setdiff1d(pool, [j, k])
        first = s0[0] / s0[j] * (g0[j] - np.average(g0[rest], weights=w[rest]))
        possible.append(first + s1[1] / s1[k] * (g1[k] - np.average(g1[rest], weights=w[rest])))
    lent = TimeShifts(study, fit).lend(cells_of(study), pool)
    draws = donors.joint_draws(lent, np.random.default_rng(0))
    distances = np.abs(draws[:, None] - possible)
    assert distances.min(axis=1).max() < 1e-8
    assert len(set(distances.argmin(axis=1))) > 230  # 499 draws from 342 pairs hit about 263


def test_a_donor_must_be_seen_in_the_treated_periods():
    study = draw(5, n=25, n_treated=1, holes=0, d=0)
    known = study.untreated.copy()
    known[6:, 1:4] = False
    study = replace(study, untreated=known)
    fit = blp(study)
    groups = cells_of(study)
    assert means(fit, TimeShifts(study, fit), groups, 0.05, 0).donors[0] == 21


@QUICK
@given(st.lists(st.tuples(st.sampled_from([-1, 0, 1]), st.integers(1, 3)), min_size=2, max_size=9))
def test_spells_follow_the_switches(rows):
    status, positions = np.array(rows).T
    positions, known = positions.cumsum(), np.flatnonzero(status >= 0)
    switches = [t for s, t in pairwise(known) if status[s] != status[t]]
    found = spells(status[:, None], positions)
    for t, place in enumerate(positions):
        since = [place + 1 - positions[s] for s in switches if s <= t][-1:] or [np.nan]
        until = [place + 1 - positions[s] for s in switches if s > t][:1] or [np.nan]
        np.testing.assert_equal([found.since[t, 0], found.until[t, 0]], since + until)
