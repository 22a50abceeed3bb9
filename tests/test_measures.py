import numpy as np
import pytest
from scipy import stats

from tests.helpers import problem_of
from tsghmc_cli.inference.measures import sampling
from tsghmc_cli.inference.measures.excess_risk import excess_risk_table
from tsghmc_cli.inference.measures.ladder_errors import LadderErrors
from tsghmc_cli.inference.measures.posterior import mixing_warnings, posterior_table
from tsghmc_cli.inference.measures.slopes import log_slopes

SAMPLE = "run report=false rmse.enabled=false "


def test_the_band_is_the_mean_with_its_standard_errors():
    excess = np.random.default_rng(0).exponential(size=(30, 4))
    table = excess_risk_table(np.arange(4), np.arange(4.0), excess, np.full(30, -1))
    np.testing.assert_allclose(table["high"], excess.mean(axis=0) + 1.96 * stats.sem(excess))


def test_slopes_are_least_squares():
    x, y = np.random.default_rng(0).lognormal(size=(2, 8))
    assert log_slopes(x, y) == pytest.approx(stats.linregress(np.log(x), np.log(y)).slope)


def test_the_rmse_interval_covers_the_truth_about_as_often_as_it_says():
    table = LadderErrors(np.ones(600), np.random.default_rng(0).chisquare(4, (600, 100))).table()
    assert np.mean((table["low"] < 2) & (table["high"] > 2)) == pytest.approx(0.95, abs=0.03)


def test_w2_between_normal_distributions():
    values = 0.3 + 1.4 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    assert sampling.w2_on_line(values, problem_of("gaussian").distribution(1).marginal(0)) == pytest.approx(
        0.5, abs=1e-3
    )


def test_the_stein_discrepancy_matches_differences_of_its_kernel():
    points, step = np.random.default_rng(0).normal(size=(6, 2)), 1e-4

    def term(x, y, e):
        def k(a, b):
            return (1 + np.sum((x + a * step * e - y - b * step * e) ** 2)) ** -0.5

        by_x, by_y = (k(1, 0) - k(-1, 0)) / (2 * step), (k(0, 1) - k(0, -1)) / (2 * step)
        both = (k(1, 1) - k(1, -1) - k(-1, 1) + k(-1, -1)) / (4 * step**2)
        return (x @ e) * (y @ e) * k(0, 0) - (y @ e) * by_x - (x @ e) * by_y + both

    expected = np.mean([sum(term(x, y, e) for e in np.eye(2)) for x in points for y in points])
    assert sampling.stein_discrepancy(points, -points, 1.0) ** 2 == pytest.approx(expected, rel=1e-6)


def test_a_frozen_chain_is_flagged():
    draws = np.random.default_rng(0).normal(size=(4, 500, 1))
    assert mixing_warnings(draws, posterior_table(draws, ["x"])) == []
    draws[2] = 0.1
    assert (
        "Stuck chains, which hardly move after the burn-in: 2."
        in mixing_warnings(draws, posterior_table(draws, ["x"]))[0]
    )


@pytest.mark.parametrize("problem", ["gaussian", "quartic", "double_well"])
def test_the_default_samplers_pass_their_own_diagnostics(cli, problem):
    ended = cli(SAMPLE + f"problem={problem}")
    rows, posterior = ended.result.sampling.set_index("measure"), ended.result.posterior
    assert ended.summary["warnings"] == []
    assert list(posterior) == ["parameter", "mean", "sd", "mcse", "q05", "q50", "q95", "ess_bulk", "ess_tail", "r_hat"]
    assert {"w2", "mean_square", "ksd", "ess_per_gradient", "ess_per_second"} <= set(rows.index)
    assert rows.exact["w2"]
    assert 0 < rows.floor["w2"] < rows.value["w2"] < 0.03
    assert ended.result.draws["theta_0"].size >= 100_000
    assert abs(posterior["mean"][0]) < 4 * posterior.mcse[0]


def test_w2_in_more_dimensions_is_marked_as_an_estimate(cli):
    w2 = cli(SAMPLE + "problem=gaussian problem.dim=3 iterations=5000 records=100").summary["sampling"]["w2"]
    assert w2["exact"] is False


def test_the_papers_taming_level_biases_the_quartic(cli):
    ended = cli(
        SAMPLE + "problem=quartic hparams.taming_level=1 hparams.update=semi_implicit horizon=4000 records=1000"
    )
    assert ended.summary["sampling"]["w2"]["value"] == pytest.approx(0.127, abs=0.008)
    assert "Taming bias" in ended.err
    assert "not mixed" not in ended.err


def test_a_mild_taming_samples_the_quartic_from_afar(cli):
    line = "problem=quartic problem.gradient_noise=1 init=100 horizon=1e4"
    line += " hparams.taming_level=256 hparams.update=semi_implicit"
    assert cli(SAMPLE + line).summary["sampling"]["w2"]["value"] <= 0.01


def test_the_papers_logistic_settings_set_off_the_warnings(cli):
    err = cli(SAMPLE + "problem=logistic records=40").err
    assert "Taming bias" in err
    assert "have not mixed" in err


@pytest.mark.slow
def test_one_chain_gets_one_note_and_no_errors(cli):
    ended = cli("run problem=gaussian problem.dim=50 chains=1 iterations=2000 records=100")
    assert (ended.out + ended.err).count("one chain") == 1
    assert len(ended.err.splitlines()) < 5
    assert ended.summary["excess_risk"]["se"] is None
    assert ended.result.posterior.r_hat.notna().all()


@pytest.mark.parametrize(("chains", "count"), [(1, 50), (2, 4), (2, 7), (4, 25), (3, 400)])
def test_the_summaries_of_draws_are_arvizs(chains, count):
    from arviz_stats.base import array_stats
    from scipy.signal import lfilter

    from tsghmc_cli.inference.measures.posterior import posterior_table

    noise = np.random.default_rng(count).standard_normal((chains, count))
    kinds = [lfilter([1], [1, -memory], noise) for memory in (-0.7, 0, 0.5, 0.99)]
    kinds += [noise.round(), noise**3 + np.arange(chains)[:, None]]  # ties, and chains that disagree
    table = posterior_table(np.stack(kinds, axis=2), list("abcdef"))
    for k, draws in enumerate(kinds):
        assert table["ess_bulk"][k] == pytest.approx(array_stats.ess(draws, method="bulk"))
        assert table["ess_tail"][k] == pytest.approx(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))
        if chains > 1:
            assert table["r_hat"][k] == pytest.approx(array_stats.rhat(draws))
            assert table["mcse"][k] == pytest.approx(array_stats.mcse(draws, method="mean"))


def test_slow_tails_are_warned_of_where_the_bulk_mixes():
    rng = np.random.default_rng(0)
    draws = np.clip(rng.standard_normal((2, 2000, 1)), -1.7, 9)
    for first in (100, 600, 1100, 1600):
        draws[:, first : first + 25] = -3 - rng.random((2, 25, 1))
    table = posterior_table(draws, ["x"])
    assert table["ess_bulk"][0] > 400 and table["r_hat"][0] < 1.01
    assert "tail ESS of x" in mixing_warnings(draws, table)[0]


def test_one_chain_that_drifts_has_a_high_split_r_hat():
    noise = np.random.default_rng(0).standard_normal((1, 1000, 2))
    steady, drifting = posterior_table(noise + np.linspace([0, 0], [0, 3], 1000), ["a", "b"])["r_hat"]
    assert steady < 1.01 < 1.1 < drifting
