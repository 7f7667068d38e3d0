"""The linear model, the shuffles and the enhancements, against plain versions and known truth."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

import mrplug
from mrplug_stats import cfe, fit_glm, nbs, permutation_test, tfnbs
from mrplug_stats.enhancement import slabs
from mrplug_stats.enhancement.interface import BATCH
from mrplug_stats.model.scores import exact_z, tabled_z, z_table
from mrplug_stats.shuffles import Exchange
from tests.plugins import studies
from tests.plugins.studies import FIXELS, LESION, SUBJECTS, design, plain_statistic, tract

CONTRASTS = np.array([[0, 1, 0], [0, 0, -1]])


def noise(seed=0, count=12):
    return np.random.default_rng(seed).normal(size=(SUBJECTS, count))


@pytest.mark.parametrize("grouped", [False, True])
def test_t_and_f_are_those_of_plain_float64(grouped):
    matrix, values = design() * [1, 1, 1e6], 1e3 + noise()
    values[3, 1] = values[[0, 7], 2] = np.nan
    groups = np.arange(SUBJECTS) % 2 if grouped else None
    fit = fit_glm(values, matrix, CONTRASTS, ftests=[1, 1], variance_groups=groups)
    assert fit.names == ("t1", "t2", "F1")
    for found, weights in zip(fit.statistic, [*CONTRASTS, CONTRASTS]):
        wanted = [plain_statistic(column, design(), weights, groups) for column in values.T]
        np.testing.assert_allclose(found, wanted, 1e-8)
    if not grouped:
        dof = np.isfinite(values).sum(axis=0) - 3
        np.testing.assert_allclose(stats.norm.sf(fit.z[0]), stats.t.sf(fit.statistic[0], dof))
        np.testing.assert_allclose(stats.norm.sf(fit.z[2]), stats.f.sf(fit.statistic[2], 2, dof))


def test_a_column_for_each_element_extends_its_design():
    values, column = noise(), noise(1)
    fit = fit_glm(values, design(), [0, 0, 0, 1], columns=[column])
    wanted = [
        plain_statistic(one, np.c_[design(), more], [0, 0, 0, 1])
        for one, more in zip(values.T, column.T)
    ]
    np.testing.assert_allclose(fit.statistic[0], wanted, 1e-9)


def test_elements_that_cannot_be_tested_get_zero():
    values = noise()
    values[:, 0], values[:, 1], values[1::2, 2], values[:, 3] = 0, 0.7, np.nan, np.nan
    with pytest.warns(mrplug.MrplugWarning, match="2 of 12 elements"):
        result = permutation_test(values, design(), CONTRASTS[0], shuffles=50, seed=0)
    assert not result.fit.z[0, :4].any()
    assert (result.p_corrected[0, :4] == 1).all()
    assert result.fit.z[0, 4:].all()
    assert np.isfinite(result.null).all()


@pytest.mark.parametrize(("rank", "is_f"), [(1, False), (1, True), (4, True)])
def test_the_table_gives_z_at_any_degrees_of_freedom(rank, is_f):
    f, dof = np.meshgrid(np.geomspace(0.02, 300, 50), [3.3, 8, 21.7, 150, 997])
    found = tabled_z(rank * f / dof, dof, jnp.asarray(z_table(rank, is_f, None)))
    np.testing.assert_allclose(found, exact_z(f if is_f else f**0.5, dof, rank, is_f), 1e-4, 1e-5)


def test_z_stays_finite_and_rising_where_p_underflows():
    z = exact_z(np.geomspace(10, 1e6, 300), 500.0, 1, False)
    assert np.isfinite(z).all()
    assert (np.diff(z) > 0).all()


@pytest.mark.parametrize("gap", [False, True])
def test_shuffles_follow_freedman_and_lane(gap):
    matrix, values = design(), noise() + 3 * design()[:, 2:]
    values[4] += np.nan if gap else 0
    orders = [np.random.default_rng(k).permutation(SUBJECTS) for k in range(5)]
    null = permutation_test(values, matrix, CONTRASTS[0], shuffles=orders).null[0]
    kept = np.isfinite(values[:, 0])
    nuisance = matrix[kept][:, [0, 2]]
    values[kept] -= nuisance @ np.linalg.lstsq(nuisance, values[kept])[0]
    for order, found in zip(orders, null):
        shuffled = values[order[kept[order]]]
        t = max(plain_statistic(column, matrix[kept], CONTRASTS[0]) for column in shuffled.T)
        assert found == pytest.approx(stats.norm.isf(stats.t.sf(t, kept.sum() - 3)), abs=1e-5)


def test_a_missing_subject_leaves_interleaved_blocks_intact():
    pairs, values = np.arange(SUBJECTS) % 9, noise()
    values[2] = np.nan
    matrix = np.c_[design()[:, :1], np.arange(SUBJECTS) // 9, pairs]
    options = {"shuffles": 512, "seed": 0}
    result = permutation_test(values, matrix, [0, 1, 0], blocks=pairs, **options)
    kept = np.arange(SUBJECTS) != 2
    with pytest.warns(mrplug.MrplugWarning, match="only 256"):
        wanted = permutation_test(
            values[kept], matrix[kept], [0, 1, 0], blocks=pairs[kept], **options
        )
    np.testing.assert_allclose(np.sort(result.null[0])[::2], np.sort(wanted.null[0]), atol=1e-5)


def test_all_sign_flips_give_the_exact_p_value():
    values = noise()[:8, 0] + 0.8
    result = permutation_test(values, np.ones(8), [1], errors="ise", shuffles=256)
    means = np.array(list(itertools.product((1, -1), repeat=8))) @ values
    assert result.p_uncorrected[0, 0] == np.mean(means >= values.sum() - 1e-9)
    with pytest.warns(mrplug.MrplugWarning, match="needs sign flips"):
        assert permutation_test(values, np.ones(8), [1], shuffles=99).p_corrected > 0.98


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(2, 4), st.integers(1, 3), st.booleans(), st.integers(1, 3), st.integers(1, 80))
def test_shuffles_are_distinct_and_respect_their_blocks(count, size, whole, moves, wanted):
    random = np.random.default_rng(wanted)
    blocks = random.permutation(np.repeat(np.arange(count), size))
    exchange = Exchange(blocks, whole, bool(moves & 1), bool(moves & 2))
    drawn = exchange.draw(wanted, random)
    assert len(np.unique(np.hstack([drawn.orders, drawn.signs]), axis=0)) == len(drawn)
    assert len(drawn) == min(wanted, exchange.possible)
    assert drawn.unchanged.tolist() == [True] + [False] * (len(drawn) - 1)
    assert (np.sort(drawn.orders) == np.arange(len(blocks))).all()
    assert exchange.flip or (drawn.signs == 1).all()
    assert exchange.permute or (drawn.orders == np.arange(len(blocks))).all()
    for block in range(count):
        sources = blocks[drawn.orders[:, blocks == block]]
        assert (sources == (sources[:, :1] if whole else block)).all()
        assert not (whole and np.ptp(drawn.signs[:, blocks == block], axis=1).any())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dh": 0.03, "h": 0.5, "c": 2, "legacy": True},
        {"e": 0.5, "h": 2},
        {"e": 20, "h": 1, "c": 0},
        {"e": 0.1},
    ],
)
def test_bounds_change_no_result_of_fixel_enhancement(options, monkeypatch):
    monkeypatch.setattr(slabs, "SLAB", 300)
    random, method = np.random.default_rng(3), cfe(tract(), **options)
    assert len(method.slabs) > 1
    z = 1.5 * studies.smooth_noise(random, BATCH, FIXELS).T + 0.3 * random.normal(size=(FIXELS, 1))
    z[:, 5] = -1
    factors = random.uniform(0.5, 2, FIXELS) * (random.random(FIXELS) > 0.05)
    levels = (z / method.step).clip(0).astype(np.uint16)
    with mrplug.library_context() as ctx:
        values = method.enhancer(ctx)(levels)
        np.testing.assert_allclose(values, studies.plain_cfe(z, tract(), **options), 1e-4)
        values *= factors[:, None]
        standing = method.contest(ctx, values[:, 0], factors)(levels)
    np.testing.assert_array_equal(standing.beats, (values < values[:, :1] * (1 - 1e-6)).sum(1))
    np.testing.assert_allclose(standing.maxima, values.max(axis=0), 1e-12)
    np.testing.assert_array_equal(standing.places, values.argmax(axis=0))


def test_columns_beyond_sixteen_bits_are_found():
    random, count = np.random.default_rng(4), 140_000
    rows = np.repeat(random.choice(count, 300), 50)
    columns = np.where(np.arange(len(rows)) % 50, random.integers(count, size=len(rows)), rows)
    matrix = sparse.csr_array((random.random(len(rows), np.float32), (rows, columns)), (count,) * 2)
    z = random.uniform(-0.2, 0.6, (count, 2))
    with mrplug.library_context() as ctx:
        found = cfe(matrix).enhancer(ctx)((z / 0.1).clip(0).astype(np.uint16))
    np.testing.assert_allclose(found, studies.plain_cfe(z, matrix), 1e-4)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 12), st.integers(0, 1000))
def test_network_sizes_are_those_of_connected_components(nodes, seed):
    edges = np.triu_indices(nodes)
    z = np.random.default_rng(seed).normal(size=(len(edges[0]), 3))

    def sizes(column, threshold):
        graph, above = np.zeros((nodes, nodes)), column >= threshold
        graph[edges] = above
        labels = connected_components(graph, False)[1][edges[0]]
        return above * np.bincount(labels, above)[labels]

    with mrplug.library_context() as ctx:
        plain, free = (m.enhancer(ctx)(z) for m in (nbs(nodes, 0.8), tfnbs(nodes, dh=0.5)))
    for k, column in enumerate(z.T):
        np.testing.assert_array_equal(plain[:, k], sizes(column, 0.8))
        wanted = sum(sizes(column, h) ** 0.4 * h**3 for h in np.arange(1, 12) * 0.5)
        np.testing.assert_allclose(free[:, k], wanted)


def test_significance_that_rests_on_ties_is_reported():
    values = noise(count=3)
    values[:, 0] += 9 * design()[:, 1]
    with pytest.warns(mrplug.MrplugWarning, match="shuffles that tie"):
        permutation_test(values, design(), CONTRASTS[0], nbs(2, 1.5), shuffles=200, seed=0)


@pytest.mark.parametrize("nuisance", [0, 2])
def test_the_family_wise_error_rate_fits_five_per_cent(nuisance):
    found = studies.false_positives(100, 60, nuisance, cfe(tract()))
    assert 1 <= found <= stats.binom.isf(0.005, 100, 0.05)


def test_a_planted_lesion_is_found_and_nothing_far_from_it():
    values = 5 + studies.smooth_noise(np.random.default_rng(5), SUBJECTS, FIXELS)
    values[:, LESION] -= 5 * design()[:, 1:2]
    result = permutation_test(values, design(), [0, -1, 0], cfe(tract()), shuffles=500, seed=0)
    found = np.flatnonzero(result.p_corrected[0] < 0.05)
    assert len(found) >= 36
    assert LESION.start - 3 <= found.min() <= found.max() < LESION.stop + 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": design()[1:]}, "a row for each"),
        ({"contrasts": [0, 1]}, "2 weights"),
        ({"enhancement": nbs(3, 2)}, "for 6 elements"),
        ({"shuffles": 0}, "number from 1"),
        ({"blocks": [1, 2]}, "2 labels"),
        ({"errors": "all"}, "errors must be"),
    ],
)
def test_wrong_arguments_are_named(change, message):
    arguments = {"data": noise(), "design": design(), "contrasts": CONTRASTS} | change
    with pytest.raises(mrplug.MrplugError, match=message):
        permutation_test(**arguments)
