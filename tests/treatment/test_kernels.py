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
from wpcpanel.treatment.kernels import donors, gls, own_line, path_covariance, predictor
from wpcpanel.treatment.kernels.blp import blp
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.means import Groups, means
from wpcpanel.treatment.kernels.path_covariance import PAIRS, Candidates
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.ridge import Ridge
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


@pytest.fixture
def no_ridge(monkeypatch):
    monkeypatch.setattr("wpcpanel.treatment.kernels.ridge._LEAST_CONTROLS", np.inf)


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


def naive_gls(values, precisions, w, groups=None):
    """y − α − Xβ and β, with a dummy for each period in each of the entities' `groups`."""
    t, n = values.shape[1:]
    member = np.ones((n, 1)) if groups is None else np.eye(groups.max() + 1)[groups]
    designs = [np.hstack([np.kron(member[i], np.eye(t)), values[1:, :, i].T]) for i in range(n)]
    parts = list(zip(designs, precisions, w, values[0].T, strict=True))
    information = sum(v * x.T @ p @ x for x, p, v, _ in parts)
    theta = np.linalg.pinv(information, 1e-11) @ sum(v * x.T @ p @ y for x, p, v, y in parts)
    return np.array([y - x @ theta for x, _, _, y in parts]).T, theta[t * member.shape[1] :]


def naive_predict(study, omega, w, groups=None):
    """z, its completion, each entity's weights W, and Σ C_i."""
    ps, ws, cs = zip(*(kriging(omega, o) for o in study.untreated.T), strict=True)
    z = naive_gls(study.values, ps, w, groups)[0]
    return z, np.einsum("ist,si->ti", ws, z), ws, sum(cs)


def naive_omega(study, rounds):
    """Ω as a function of κ, and the (c, φ), r and degree that BIC chose."""
    known, (t, n) = study.untreated, study.untreated.shape
    p, delta, add = t - 1, np.diff(np.eye(t), axis=0), np.tri(t, t - 1, -1)
    time = (np.arange(t) - (t - 1) / 2)[:, None]
    e = np.where(known, naive_predict(study, np.eye(t), np.ones(n))[0], np.nan)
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
            white = k @ s @ k.T
            values, vectors = (part[..., ::-1] for part in np.linalg.eigh(white))
            for r, q in np.ndindex(min(4, (min(n, t) - 1) // 3) + 1, 3):
                d, u = values[:r], vectors[:, :r]
                if q:
                    basis = np.linalg.qr((np.eye(p) - u @ u.T) @ k @ time ** np.arange(1, q + 1))[0]
                    sizes, mixes = np.linalg.eigh(basis.T @ white @ basis)
                    d, u = np.append(d, sizes[-1]), np.column_stack([u, basis @ mixes[:, -1]])
                noise = (values.sum() - d.sum()) / (p - len(d))
                fit = np.log(d).sum() + (p - len(d)) * np.log(noise)
                fit += 2 * np.log(np.diag(root)).sum()
                bic = (n - 1) * fit + np.log(n) * (r * p - r * (r - 1) / 2 + q)
                if not q or d[-1] > noise:
                    options.append((bic, (pair, r, q), add @ root, noise, d, u))
        _, chosen, lift, noise, d, u = min(options, key=lambda option: option[0])
        omegas = {
            k: lift @ (noise * np.eye(p) + k * u * (d - noise) @ u.T) @ lift.T for k in (1, 10)
        }
        _, completed, _, c = naive_predict(study, omegas[1], w, 1 * study.never)
        s = (completed * w @ completed.T + c) / n
    return omegas, chosen


def naive_gaps(study, omega):
    """The gaps with the ridge correction, entity by entity."""
    z, completed, ws, _ = naive_predict(study, omega, np.ones(len(study.never)))
    gaps, controls = z - completed, completed[:, study.never]
    for i in np.flatnonzero(study.targets.any(axis=0)):
        k = study.targets[:, i].astype(bool).argmax()
        x = controls[:k].T - controls[:k].mean(axis=1)
        x -= x.mean(axis=1, keepdims=True)
        d = completed[:k, i] - controls[:k].mean(axis=1)
        penalty = k * np.sqrt(np.count_nonzero(study.targets)) * np.diff(x).var()
        g = controls - ws[i].T @ controls
        gaps[:, i] -= (d - d.mean()) @ np.linalg.solve(x.T @ x + penalty * np.eye(k), x.T @ g.T)
    return gaps


def drifting(seed, **options):
    """The treated share a line, and every entity has a faint one of its own."""
    study = draw(seed, t=12, n=40, n_treated=16, **options)
    slopes = np.random.default_rng(seed).standard_normal(40) + 3 * ~study.never
    study.values[0] += np.outer(np.arange(12), slopes) * (study.untreated | (study.targets > 0))
    return study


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


@pytest.mark.parametrize("make", [draw, lambda: drifting(0), lambda: drifting(1, holes=0, d=0)])
def test_blp_follows_its_algorithm(make):
    study = make()
    fit, treated = blp(study), study.targets > 0
    omegas, chosen = naive_omega(study, fit.n_iter)
    assert fit.converged and (fit.persistence, fit.n_factors, fit.omega.degree) == chosen
    assert (fit.line is not None) == (make is not draw)

    t = np.arange(len(treated)) - (len(treated) - 1) / 2
    t, m, tau = t / t.std(), treated.sum(axis=0), 0
    if fit.line:
        ps = [kriging(omegas[10], o)[0] for o in study.untreated.T]
        b = naive_gls(np.array([*study.values, np.outer(t, m)]), ps, np.ones(len(m)))[1][-1]
        assert b * fit.line.t_ratio > 0
        tau = (fit.line.t_ratio**2 / 2 - 1) * m.sum() / (m @ [t @ p @ t for p in ps])
    gaps = naive_gaps(study, omegas[10] + tau * np.outer(t, t))
    np.testing.assert_allclose(fit.gaps[treated], gaps[treated], atol=1e-6)
    plain = naive_gaps(study, omegas[1])
    np.testing.assert_allclose(fit.extrapolated[treated], (gaps - plain)[treated], atol=1e-6)


def test_the_line_s_t_ratio_is_that_of_fitting_b_without_each_entity():
    study = drifting(1, holes=0, d=0)
    fit = blp(study)
    omega, ones = naive_omega(study, fit.n_iter)[0][10], np.ones(40)
    ps = [kriging(omega, o)[0] for o in study.untreated.T]
    values = np.array([study.values[0], np.outer(np.arange(12), np.sum(study.targets > 0, axis=0))])
    b, *without = (naive_gls(values, ps, w)[1][0] for w in (ones, *(ones - np.eye(40))))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(own_line.Scoring, "moves", lambda self, weights: 0)
        with_omega_held = blp(study).line.t_ratio
    assert with_omega_held == pytest.approx(b / np.sqrt(39 * np.var(without)), rel=1e-5)


def test_the_ridge_moves_as_it_does_without_a_control():
    study = draw(2, n=60, holes=0, d=0)
    fit = blp(study)
    contrasts = TimeShifts(study, fit).contrasts(cells_of(study), 0)

    def corrected(entities):
        part = study.take(np.arange(10), entities)
        return -np.vdot(contrasts[:, entities], Ridge(part, fit.completed[:, entities]).paths())

    everyone = np.arange(60)
    moves = [corrected(np.delete(everyone, j)) - corrected(everyone) for j in range(8, 60)]
    found = Ridge(study, fit.completed).moves(contrasts[None])[0]
    # The moves hold the penalty fixed, which a refit estimates again.
    assert np.linalg.norm(found - moves) < 0.25 * np.linalg.norm(moves)


def test_the_variance_of_shared_shocks_follows_its_formula():
    rng, (t, n) = np.random.default_rng(0), (12, 90)
    starts = np.repeat([7, 9, t], 30)
    treated = np.arange(t)[:, None] >= starts
    y = rng.standard_normal((t, n)) + np.repeat(rng.standard_normal((t, 3)), 30, axis=1) / 2
    study = PolicyStudy(y[None], ~treated, 1.0 * treated, starts == t, np.arange(t))
    fit = blp(study, 0)
    add = np.tri(t, t - 1, -1)
    sigma, A, B = add @ correlation(*fit.persistence, t - 1) @ add.T, [], []
    for k in (7, 9):
        p, w, _ = kriging(omega_of(fit), np.arange(t) < k)
        a = (np.eye(t) - w) @ (np.arange(t) >= k)
        h = (30 / treated.sum()) ** 2 * (a @ sigma @ a) / np.trace(p @ sigma)
        own, rest = fit.completed[:, starts == k], fit.completed[:, starts > k]
        delta = own.mean(axis=1) - rest.mean(axis=1)
        A.append(h * delta @ p @ delta)
        B.append(h * np.trace(p @ (np.cov(own) / 30 + np.cov(rest) / rest.shape[1])))
    V, nu = sum(A) - sum(B), sum(A) ** 2 / np.sum(np.square(A) / [6, 8])
    shifts, cells = TimeShifts(study, fit), cells_of(study)
    assert fit.shared.variance(shifts.contrasts(cells, 0)) == pytest.approx((V, nu), rel=1e-6)
    without = means(replace(fit, shared=None, extrapolated=None), Groups(shifts, cells), 0.05, 0)
    found = means(replace(fit, extrapolated=None), Groups(shifts, cells), 0.05, 0)
    J = without.std_err[0] ** 2
    assert found.std_err[0] ** 2 == pytest.approx(J + V)
    assert found.df[0] == pytest.approx((J + V) ** 2 / (J**2 / without.df[0] + V**2 / nu))
    assert blp(replace(study, clusters=np.arange(n) // 10), 0).shared is None


@pytest.mark.parametrize("seed", range(3))
def test_a_long_panel_ends_at_the_pair_that_a_full_search_finds(seed, monkeypatch):
    monkeypatch.setattr(path_covariance, "_MOST_DEGREE", 0)  # a review leaves the smooth factor out
    study = draw(seed, t=40, n=30 + 30 * seed, holes=0.03 * seed, d=0)
    full = blp(study)
    monkeypatch.setattr(path_covariance, "_SHORT", 0)
    reviewed = blp(study)
    assert (reviewed.persistence, reviewed.n_factors) == (full.persistence, full.n_factors)
    np.testing.assert_allclose(reviewed.gaps, full.gaps, atol=1e-3)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.usefixtures("no_ridge")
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
        z = naive_gls(values, ps, fit.entity_weights * kept)[0]
        gaps = z - np.einsum("ist,si->ti", ws, z)
        left_out.append(
            [np.average(gaps, weights=study.targets * kept * (late == g)) for g in (0, 1)]
        )
    found = TimeShifts(study, fit).jackknife(cells_of(study, late * 1.0))[0]
    np.testing.assert_allclose(found.T, left_out, atol=1e-7)


@pytest.mark.usefixtures("no_ridge")
def test_one_step_for_the_factors_is_close_to_fitting_again(monkeypatch):
    monkeypatch.setattr(blp_module, "noise_weights", lambda resid, _: np.ones(resid.shape[1]))
    monkeypatch.setattr(path_covariance, "PAIRS", ((-0.5, 0),) * 2)
    monkeypatch.setattr(path_covariance, "_MOST_DEGREE", 0)
    monkeypatch.setattr(blp_module, "own_line", lambda *_: None)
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


@pytest.mark.usefixtures("no_ridge")
def test_the_gaps_move_with_the_persistence_as_its_derivative_says(monkeypatch):
    monkeypatch.setattr(path_covariance, "_MOST_DEGREE", 0)
    monkeypatch.setattr(blp_module, "own_line", lambda *_: None)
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


@pytest.mark.usefixtures("no_ridge")
def test_one_treated_entity_takes_a_draw_from_every_donor():
    study = draw(3, n=45, n_treated=1, holes=0, d=0)
    fit = replace(blp(study), extrapolated=None)
    (g, s), w, draws = naive_placebos(study, fit, 0), fit.entity_weights, []
    for j in range(1, 45):
        rest = np.setdiff1d(np.arange(1, 45), j)
        draws.append(abs(s[0] / s[j] * (g[j] - np.average(g[rest], weights=w[rest]))))
    groups = cells_of(study)
    for alpha, rank in ((0.05, 43), (0.2, 36), (0.001, 44)):
        found = means(fit, Groups(TimeShifts(study, fit), groups), alpha, 0)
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
    assert means(fit, Groups(TimeShifts(study, fit), groups), 0.05, 0).donors[0] == 21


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
