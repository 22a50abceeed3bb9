import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tsghmc_cli.compiled.compiler import compiled, deferred_compilation, kept_on_disk
from tsghmc_cli.compiled.functions import exp, log, power
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.engine.noise import NoiseStream, fill_normals, fill_uniforms, lane_seeds, make_stream
from tsghmc_cli.samplers.chains import Chains

# xoshiro256++ from the state (1, 2, 3, 4), as its authors' reference implementation gives it.
REFERENCE = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205, 9973669472204895162]
REFERENCE += [14011001112246962877, 12406186145184390807, 15849039046786891736, 10450023813501588000]


def block(rows, seeds, normal=True):
    stream = make_stream(rows, len(seeds), seeds, normal)
    compiled(fill_normals if normal else fill_uniforms)(stream)
    return stream.buffer


def test_the_generator_gives_the_reference_outputs():
    uniforms = block(16, np.tile(np.array([1, 2, 3, 4], np.uint64), (8, 1)), normal=False)
    assert list(uniforms[:10, 0]) == [(word >> 12) / 2**52 for word in REFERENCE]


@pytest.mark.parametrize("lanes", [1, 3, 8, 24])
def test_normals_are_box_muller_of_the_uniforms(lanes):
    seeds = lane_seeds(0, (0,), 0, lanes)
    angles, radii = np.split(block(2000, seeds, normal=False), 2)
    radius, angle = np.sqrt(-2 * np.log1p(-radii)), 2 * np.pi * (angles - 0.5)
    np.testing.assert_allclose(
        block(2000, seeds), np.vstack([-radius * np.cos(angle), radius * np.sin(angle)]), atol=1e-10
    )


@pytest.mark.slow
def test_normals_have_the_normal_distribution_and_are_independent():
    draws = block(32768, lane_seeds(0, (0,), 0, 64))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    for order, moment, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs(np.mean(draws**order) - moment) < 4 * np.sqrt(variance / draws.size)
    between_lanes = np.corrcoef(draws.T)[np.triu_indices(64, 1)] * np.sqrt(len(draws))
    assert stats.kstest(between_lanes, "norm").pvalue > 1e-3
    for values in (draws, draws**2 - 1):
        for lag in (1, 2, len(draws) // 2):  # the last pairs the two halves of a Box–Muller draw
            products = values[lag:] * values[:-lag]
            assert abs(products.mean()) < 4 * products.std() / np.sqrt(products.size)


def test_the_tails_have_their_weight():
    stream, levels, counts = make_stream(4096, 64, lane_seeds(0, (0,), 0, 64)), np.array([3, 4, 4.5, 5]), 0
    for _ in range(200):
        compiled(fill_normals)(stream)
        far = abs(stream.buffer[abs(stream.buffer) > 3])
        counts += (far[:, None] > levels).sum(axis=0)
    expected = 200 * stream.buffer.size * 2 * stats.norm.sf(levels)
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_the_tails_reach_beyond_six_and_a_half_deviations():
    stream = NoiseStream(state=aligned(4, 8), buffer=aligned(2, 8), work=aligned(8))
    stream.state.view(np.uint64)[1] = 2**64 - 1  # its outputs are 0, and then 2⁶⁴ − 2²³ − 2
    compiled(fill_normals)(stream)
    assert stream.buffer[0, 0] == pytest.approx(np.sqrt(-2 * np.log(2049 / 2**52)), rel=1e-10)
    assert stream.buffer[0, 0] > 7.5


def test_a_chains_seed_depends_on_its_number_and_purpose_alone():
    whole = lane_seeds(5, (1,), 0, 40)
    assert (lane_seeds(5, (1,), 17, 8) == whole[17:25]).all()
    assert len(np.unique([whole, lane_seeds(5, (2,), 0, 40), lane_seeds(6, (1,), 0, 40)])) == 3 * whole.size


@pytest.fixture(scope="module")
def functions():
    def kernel(s: Chains):
        for c in packs(s.lanes):
            s.drift[0, c], s.drift[1, c] = exp(s.theta[0, c]), log(s.theta[1, c])
            s.drift[2, c] = power(s.theta[2, c], s.r)

    return kept_on_disk(deferred_compilation(kernel), None)


@given(
    st.floats(-700, 700),
    st.floats(1e-300, 1e300),
    st.floats(1e-6, 1e6),
    st.floats(0, 8) | st.sampled_from([0.5, 2.5, 3]),
)
def test_elementary_functions_agree_with_numpy(functions, x, y, base, exponent):
    s = Chains.holding(np.array([[x, y, base]]))
    s.r = exponent
    functions(s)
    np.testing.assert_allclose(s.drift[:, 0], [np.exp(x), np.log(y), base**exponent], rtol=1e-13, atol=1e-15)
