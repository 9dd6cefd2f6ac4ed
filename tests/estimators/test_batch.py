import pickle
import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone, is_clusterer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from stream_nnpc import KM, NNPC, clustering_error
from tests import naive_paper
from tests.naive_paper import resonances, same_partition

both = pytest.mark.parametrize("method", [NNPC, KM])


@pytest.mark.slow
@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_on_a_hard_problem_labels_match_the_obvious_version_errors_and_all(seed, normalize):
    rows, truth = resonances([0.3, 0.34, 0.38], 12, 160, seed)
    rng = np.random.default_rng(seed)
    rows[rng.random(rows.shape) < 0.1] = np.nan
    given = [row[: rng.integers(100, 160)] for row in rows]
    spectra = np.array(
        [naive_paper.spectrum(x, lambda m: np.maximum(1 - m / 20, 0), 80, True, normalize) for x in given]
    )

    found = NNPC(3, n_neighbors=6, max_lag=20, normalize=normalize).fit_predict(given)
    assert clustering_error(truth, found) > 0
    assert same_partition(found, naive_paper.nnpc(spectra, 6, 3))
    for iterate in (False, True):
        found = KM(3, iterate=iterate, max_lag=20, normalize=normalize).fit_predict(given)
        assert same_partition(found, naive_paper.km(spectra, 3, iterate))


@both
@pytest.mark.parametrize(("classes", "each"), [(2, 3), (3, 25), (5, 12), (2, 450)])
def test_the_eigengap_finds_the_number_of_processes(method, classes, each):
    observations, truth = resonances(np.linspace(0.15, 0.85, classes), each, 600)
    estimator = method(window=("gaussian", 20)).fit(observations)
    assert estimator.n_clusters_ == classes
    assert estimator.labels_.tolist() == truth.tolist()


@pytest.mark.parametrize("seed", range(6))
def test_on_one_process_the_estimate_is_still_that_of_the_dense_laplacian(seed):
    rows = resonances([0.3], 30, 100, seed)[0]
    spectra = np.array([naive_paper.spectrum(x, lambda m: np.maximum(1 - m / 20, 0), 80, True, True) for x in rows])
    values = np.linalg.eigvalsh(naive_paper.laplacian(naive_paper.adjacency(spectra, 7)))
    assert NNPC(n_neighbors=7, max_lag=20).fit(rows).n_clusters_ == np.diff(values[:16]).argmax() + 1


@both
def test_power_and_mean_count_only_when_they_are_kept(method):
    rows = resonances([0.3, 0.6], 4, 1000)[0]
    shape, other = [0, 0, 0, 0, 1, 1, 1, 1], [0, 1, 0, 1, 0, 1, 0, 1]
    louder, raised = rows * (1 + 99 * np.array(other))[:, None], rows + 5 * np.array(other)[:, None]
    assert method(2, max_lag=20).fit_predict(louder).tolist() == shape
    assert method(2, max_lag=20).fit_predict(raised).tolist() == shape
    assert method(2, max_lag=20, demean=False).fit_predict(raised).tolist() == other
    one_shape = resonances([0.3], 8, 1000)[0] * (1 + np.array(other))[:, None]
    assert method(2, max_lag=20, normalize=False).fit_predict(one_shape).tolist() == other


@both
def test_classes_that_differ_in_one_channel_of_two_are_told_apart(method):
    differing, truth = resonances([0.3, 0.6], 5, 500)
    observations = np.stack([1000 * resonances([0.5], 10, 500, seed=1)[0], differing], axis=-1)
    assert method(2, max_lag=20).fit_predict(observations).tolist() == truth.tolist()


@both
@pytest.mark.parametrize("scale", [1e-200, 1e-25])
def test_tiny_powers_are_told_apart_without_normalizing(method, scale):
    observations, truth = resonances([0.3, 0.5], 15, 500)
    assert method(2, max_lag=20, normalize=False).fit_predict(observations * scale).tolist() == truth.tolist()


@pytest.mark.parametrize("scale", [30, 1e25, 1e200])
def test_powers_at_which_the_weights_vanish_give_the_right_answer_and_a_warning(scale):
    observations, truth = resonances([0.3, 0.5], 15, 500)
    with pytest.warns(UserWarning, match="weights exp.* vanish"):
        found = NNPC(2, n_neighbors=16, max_lag=20, normalize=False).fit_predict(observations * scale)
    assert found.tolist() == truth.tolist()


def test_more_components_than_clusters_joins_the_nearest_and_warns():
    observations, truth = resonances([0.15, 0.7, 0.25, 0.8], 6, 2000)
    with pytest.warns(UserWarning, match="falls into 4 parts, more than the 2") as caught:
        found = NNPC(2, n_neighbors=3, max_lag=20).fit_predict(observations)
    assert caught[0].filename == __file__
    assert found.tolist() == (truth % 2).tolist()


def test_a_slow_sweep_on_which_lanczos_stalls_is_cut_once_near_its_middle():
    tones = np.sin(2 * np.pi * np.linspace(0.05, 0.45, 3000)[:, None] * np.arange(256))
    found = NNPC(2, n_neighbors=3, max_lag=20).fit_predict(tones)
    (cut,) = np.flatnonzero(np.diff(found))
    assert 1200 < cut < 1800


@both
def test_one_signal_is_not_taken_for_many_observations(method):
    with pytest.raises(ValueError, match=r"needs a row for each, but its shape is \(100,\)"):
        method().fit(np.arange(100.0))


@both
@pytest.mark.parametrize("n_clusters", [None, 2])
def test_many_copies_of_two_observations_make_two_clusters(method, n_clusters):
    which = np.array([0, 1] * 15)
    assert method(n_clusters).fit_predict(resonances([0.3, 0.6], 1, 200)[0][which]).tolist() == which.tolist()


def test_copies_share_a_label_wherever_the_cut_falls():
    for seed in range(10):
        rows = resonances([0.3], 8, 100, seed)[0]
        found = NNPC(4, n_neighbors=7).fit_predict(np.tile(rows, (3, 1))).reshape(3, 8)
        assert (found == found[0]).all()


@both
def test_identical_observations_are_one_cluster_and_cannot_be_made_two(method):
    copies = np.tile(resonances([0.3], 1, 100)[0], (12, 1))
    assert method().fit_predict(copies).tolist() == [0] * 12
    with pytest.raises(ValueError, match="2 clusters need as many different spectra, but there are 1"):
        method(2).fit(copies)


@both
def test_flat_observations_are_refused_at_unit_power_and_else_a_cluster(method):
    observations = [*resonances([0.3], 4, 500)[0], np.zeros(400), np.full(300, 0.1), np.ones(500)]
    with pytest.raises(ValueError, match="observation 4 is flat"):
        method(2).fit(observations)
    assert method(2, max_lag=20, normalize=False).fit_predict(observations).tolist() == [0, 0, 0, 0, 1, 1, 1]


@both
@pytest.mark.parametrize("size", [2, 3, 7])
def test_as_many_clusters_as_observations_gives_each_its_own(method, size):
    assert method(size).fit_predict(resonances([0.3], size, 100)[0]).tolist() == list(range(size))


@both
@pytest.mark.parametrize(
    ("size", "parameters", "message"),
    [
        (0, {}, "at least 2 observations are needed, not 0"),
        (1, {}, "at least 2 observations are needed, not 1"),
        (3, {"n_clusters": 4}, "at least 4 observations are needed, not 3"),
        (5, {"n_neighbors": 5}, "5 observations have at most 4 neighbours each, not 5"),
        (5, {"n_clusters": 0}, "n_clusters must be"),
        (5, {"n_neighbors": 2.5}, "n_neighbors must be"),
        (5, {"max_lag": True}, "max_lag must be"),
        (5, {"window": "hann"}, "window must be"),
    ],
)
def test_an_impossible_request_says_why(method, size, parameters, message):
    with pytest.raises(ValueError, match=message):
        method(**parameters).fit(resonances([0.3], 5, 50)[0][:size])


@both
def test_scikit_learn_can_clone_configure_and_chain_it(method):
    observations, truth = resonances([0.3, 0.6], 5, 300)
    fitted = method(2, window=("gaussian", 10)).fit(observations)
    fresh = clone(fitted)
    assert is_clusterer(fresh)
    assert fresh.get_params() == fitted.get_params()
    assert not hasattr(fresh, "labels_")
    assert repr(fresh) == f"{method.__name__}(n_clusters=2, window=('gaussian', 10))"
    assert pickle.loads(pickle.dumps(fitted)).labels_.tolist() == truth.tolist()
    pipeline = make_pipeline(FunctionTransformer(np.negative), fresh)
    assert pipeline.fit_predict(observations).tolist() == truth.tolist()
    assert set(pipeline.set_params(**{f"{method.__name__.lower()}__n_clusters": 1}).fit_predict(observations)) == {0}
    with pytest.raises(ValueError, match="no parameter 'q'"):
        fresh.set_params(q=3)


def test_the_seed_alone_decides_an_arbitrary_cut():
    noise = np.random.default_rng(0).standard_normal((150, 64))
    first, again, other = (NNPC(12, random_state=seed).fit_predict(noise).tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_progress_reaches_the_end_of_each_step():
    told = {}
    NNPC(2).fit(resonances([0.3, 0.6], 5, 100)[0], progress=told.__setitem__)
    assert told == {"spectra": 1.0, "distances": 1.0}


@pytest.mark.slow
def test_fitting_imports_neither_river_nor_scikit_learn():
    script = (
        "import sys, stream_nnpc; stream_nnpc.NNPC(2).fit([[1, 2, 4], [1, 5, 2]]);"
        "print([name for name in ('river', 'sklearn') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
