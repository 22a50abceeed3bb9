"""Trusted draws, the search that tunes every algorithm alike, and the atlas."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tsghmc_cli
from tests.helpers import EXAMPLES, interrupted_on_writing, write
from tsghmc_cli.report import style

SEARCH = "run experiment=leaderboard study.retest_seeds=3 chains=8 report=false"
BOARD = f"{SEARCH} study.refinements=0 study.shared_choices=false"
SHIFTED = """
import numpy as np
dim = 2
names = ["b[0]", "b[1]"]
CENTRE, SCALE = np.array([3.0, -1.0]), np.array([2.0, 0.5])
def loss(theta, batch): return np.sum(((theta - CENTRE) / SCALE) ** 2) / 2
def gradient(theta, batch): return (theta - CENTRE) / SCALE**2
"""
MODEL = "problem=custom problem.file=model.py task=sample β=1"


def moment_error(theta, means, deviations):
    draws = theta.reshape(-1, theta.shape[2])
    return max(abs((draws.mean(axis=0) - means) / deviations).max(), abs(draws.std(axis=0) / deviations - 1).max())


def reported(result):
    return result.sampling.set_index("measure").loc["moment_error"]


@pytest.mark.slow
def test_the_moment_error_of_a_known_distribution_is_the_steps_bias(cli):
    result = cli("run problem=gaussian algorithm=sgld λ=0.5 iterations=20000 chains=64").result
    assert reported(result).value == pytest.approx((4 / 3) ** 0.5 - 1, abs=0.01)
    assert reported(result).floor == pytest.approx(2 / result.posterior.ess_bulk.min() ** 0.5, rel=1e-6)
    assert (result.folder / "figures/moment_error.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["ours", "stan", "archive"])
def test_each_form_of_reference_gives_the_error_against_its_draws(cli, form):
    write("model.py", SHIFTED)
    draws = np.random.default_rng(0).normal([3, -2], [2, 0.5], (2000, 2))  # the second is two deviations off
    file = "draws.csv"
    if form == "ours":
        pd.DataFrame(draws[:, ::-1], columns=["b[1]", "b[0]"]).to_csv(file, index=False)
    elif form == "stan":
        pd.DataFrame({"lp__": -1.5, "b.1": draws[:, 0], "b.2": draws[:, 1]}).to_csv(file, index=False)
    else:
        chains = [{"b[1]": each[:, 0].tolist(), "b[2]": each[:, 1].tolist()} for each in np.split(draws, 4)]
        with zipfile.ZipFile(file := "draws.json.zip", "w") as archive:
            archive.writestr("draws.json", json.dumps(chains))
    result = cli(f"run {MODEL} algorithm=mala λ=0.2 iterations=2000 reference={file} report=false").result
    ours = np.stack(list(result.draws.values()), axis=-1)
    assert reported(result).value == pytest.approx(moment_error(ours, draws.mean(axis=0), draws.std(axis=0)), rel=1e-3)
    assert reported(result).value == pytest.approx(2, abs=0.1)


def test_a_logistic_run_is_held_against_solve_in_the_files_units(cli):
    rng = np.random.default_rng(0)
    age = rng.normal(50, 15, 200).round(1)
    pd.DataFrame({"age": age, "ill": 1 * (rng.random(200) < age / 100)}).to_csv("ill.csv", index=False)
    problem = "problem=logistic problem.data=ill.csv problem.target=ill report=false"
    cli(f"solve {problem} out=solved")
    line = f"run {problem} algorithm=hmc β=200 precondition=dense λ=0.2 chains=8 iterations=2000"
    assert reported(cli(f"{line} reference=solved out=ran").result).value < 0.06
    assert reported(cli(f"{line} reference=ran seed=1").result).value < 0.06


def test_stans_names_fit_a_built_in_distribution(cli):
    draws = np.random.default_rng(0).normal([0, 1], 1, (4000, 2))
    pd.DataFrame(draws, columns=["theta[1]", "theta[2]"]).to_csv("draws.csv", index=False)
    result = cli("run problem=gaussian problem.dim=2 iterations=20000 reference=draws.csv report=false").result
    assert reported(result).value == pytest.approx(1, abs=0.1)


def test_a_reference_that_cannot_be_trusted_is_refused(cli):
    cli("run problem=gaussian algorithm=sgld λ=0.8 out=wide report=false")
    assert "are biased" in cli("run problem=gaussian reference=wide", code=2).err
    assert "no file or folder" in cli("run problem=gaussian reference=nothing.csv", code=2).err
    pd.DataFrame({"other": np.random.default_rng(0).normal(size=200)}).to_csv("other.csv", index=False)
    assert "none of the parameters" in cli("run problem=gaussian reference=other.csv", code=2).err


@pytest.mark.slow
def test_the_search_halves_its_trials_and_judges_the_winner_on_fresh_seeds(cli):
    result = cli(f"{BOARD} problem=cvar algorithm=tsghmc,lmc study.trials=8 budget=216700").result
    jobs = result.sweep.assign(iterations=[job.summary["iterations"] for job in result.jobs.values()])
    table = result.tables["leaderboard"].set_index("algorithm")
    assert set(table.index) == {"tsghmc", "tsghmc_paper", "lmc"}

    own = jobs[(jobs.algorithm == "tsghmc") & jobs.variant.isna()]
    rounds = [own[own.stage == f"round {number}"] for number in (1, 2, 3)]
    assert [len(each) for each in rounds] == [8, 4, 2]
    assert [set(each.iterations) for each in rounds] == [{54175}, {108350}, {216700}]
    retests = own[own.stage == "retest"]
    for earlier, later in zip(rounds, [*rounds[1:], retests.head(1)], strict=True):
        best = earlier.nsmallest(len(later), "excess_risk")
        assert set(later["hparams.gamma"].fillna(0)) == set(best["hparams.gamma"].fillna(0))
    assert list(retests.seed) == [1, 2, 3]
    logs = np.log(retests.excess_risk)
    expected = np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval()])
    assert table.loc["tsghmc", ["error", "low", "high"]].tolist() == pytest.approx(expected)

    assert set(jobs.iterations[(jobs.algorithm == "lmc") & (jobs.stage == "retest")]) == {100}  # 2,167 rows a step
    paper = [result.jobs[job].summary["hparams"] for job in jobs.job[jobs.variant == "tsghmc_paper"]]
    assert {(each["gamma"], each["taming_level"]) for each in paper} <= {(1, None), (1, 1)}
    assert "tSGHMC" in (result.folder / "leaderboard.tex").read_text()


def test_values_on_the_command_line_are_respected(cli):
    result = cli(f"{BOARD} problem=cvar algorithm=tsghmc study.trials=4 budget=500 γ=3 λ=0.01,0.02").result
    used = pd.DataFrame(job.summary["hparams"] for job in result.jobs.values())
    assert set(used.gamma) == {3} and set(used.step_size) == {0.01, 0.02}


def test_samplers_are_ranked_against_a_reference_that_solve_makes(cli):
    write("model.py", SHIFTED)
    result = cli(f"{BOARD} {MODEL} algorithm=lmc λ=1e-6,0.05 budget=4000").result
    row = result.tables["leaderboard"].set_index("algorithm").loc["lmc"]
    assert (row.measure, row.step_size) == ("moment_error", 0.05)
    assert tsghmc_cli.load(result.folder / "reference").posterior["mean"].tolist() == pytest.approx([3, -1], abs=0.05)


def test_without_a_loss_or_a_reference_samplers_are_not_ranked(cli):
    write("model.py", SHIFTED.replace("def loss", "def unused"))
    assert "reference=FILE" in cli(f"{BOARD} {MODEL} algorithm=lmc", code=2).err


@pytest.mark.slow
def test_a_stopped_search_resumes_to_the_same_table(cli):
    line = f"{SEARCH} problem=quartic algorithm=sgld study.trials=4 study.refinements=1 budget=2000"
    whole = cli(line).result.tables["leaderboard"]
    with interrupted_on_writing("5/trajectory.npz"):
        tsghmc_cli.run(*line.split()[1:], "out=stopped")
    resumed = cli("resume stopped").result.tables["leaderboard"]
    pd.testing.assert_frame_equal(whole.drop(columns="seconds"), resumed.drop(columns="seconds"))


@pytest.mark.slow
def test_a_users_algorithm_has_its_constants_tuned(cli):
    result = cli(
        f"{BOARD} problem=quartic algorithm=heavy_ball study.trials=2 budget=500 --config-dir", EXAMPLES
    ).result
    assert result.sweep["algorithm.params.keep"].dropna().between(0.3, 0.999).all()
    assert result.sweep["algorithm.params.keep"].notna().any()


def board(cli, words):
    return cli(f"{SEARCH} {words}").result.tables["leaderboard"].set_index("algorithm")


@pytest.mark.slow
def test_a_tamed_algorithm_tries_the_best_settings_of_its_untamed_limit(cli):
    jobs = cli(
        f"{SEARCH} problem=cvar algorithm=tsghmc,clipped_sghmc,sghmc study.trials=2 study.refinements=1 budget=2000"
    ).result.sweep
    best = jobs[jobs.variant.isna() & (jobs.stage != "retest")].groupby("algorithm").excess_risk.min()
    assert max(best["tsghmc"], best["clipped_sghmc"]) <= best["sghmc"] * (1 + 1e-9)


def test_a_range_is_widened_while_the_best_is_at_its_edge(cli):
    algorithm = "integrator: euler\ntaming: none\ngradient: exact\nsearch: {hparams: {step_size: [1.0e-5, 1.0e-4]}}\n"
    write("own/algorithm/timid.yaml", algorithm + "presets: {hparams: {step_size: 2.0e-5}}\n")
    words = "problem=gaussian task=optimize β=inf algorithm=timid budget=100 study.trials=2 study.refinements=1"
    assert board(cli, f"{words} --config-dir own").step_size["timid"] > 1e-5 * 3**5


@pytest.mark.slow
def test_the_search_chooses_an_estimator_at_an_equal_budget(cli):
    result = cli(f"{SEARCH} problem=cvar algorithm=sgld,lmc study.trials=8 study.refinements=1 budget=216700").result
    steps = {
        (job.summary["algorithm"], job.config["gradient"], job.summary["iterations"])
        for job in result.jobs.values()
        if job.config["budget"]
    }
    assert steps <= {
        ("lmc", "exact", 100),
        ("sgld", "exact", 100),
        ("sgld", "svrg", 72233),
        ("sgld", "stochastic", 216700),
    }
    assert len(steps) > 2 and set(result.sweep["hparams.schedule"]) == {"constant", "cosine", "polynomial"}
    row = result.tables["leaderboard"].set_index("algorithm").loc["sgld"]
    again = cli(
        f"run problem=cvar algorithm=sgld chains=8 budget=216700 seed=1 rmse.enabled=false report=false {row.settings}"
    )
    retest = result.sweep.query("algorithm == 'sgld' and stage == 'retest' and seed == 1")
    assert again.summary["excess_risk"]["mean"] == pytest.approx(retest.excess_risk.item(), rel=1e-9)


def test_averaging_scores_the_mean_of_the_later_records(cli):
    result = cli("run problem=gaussian task=optimize average=true iterations=1000 records=9 report=false").result
    assert result.summary["excess_risk"]["mean"] == pytest.approx(np.mean(result.theta[:, 5:].mean(axis=1) ** 2) / 2)


@pytest.mark.slow
def test_chains_that_have_not_mixed_get_no_rank_and_errors_under_the_floor_share_one(cli):
    table = board(
        cli, "problem=gaussian algorithm=mala,sghmc,hmc λ=0.001,0.002 study.trials=2 study.refinements=0 budget=4000"
    )
    assert not table.mixed.any() and table["rank"].isna().all()
    table = board(
        cli,
        "problem=gaussian task=optimize β=inf init=1 algorithm=lmc,klmc,tusla λ=0.1 study.trials=1 budget=300",
    )
    assert table.mixed.all() and table.error.nunique() > 1 and list(table["rank"]) == [1, 1, 1]


@pytest.mark.slow
def test_unequal_costs_and_a_biased_winner_are_pointed_out(cli):
    err = cli(f"{BOARD} problem=gaussian algorithm=sgld,hmc λ=0.8 study.trials=1 iterations=5000").err
    assert "the costs are unequal: from 5,000 to 50,000" in " ".join(err.split())
    err = cli(f"{BOARD} problem=gaussian algorithm=sgld λ=0.8 study.trials=1 budget=5000").err
    assert "draws are biased: SGLD" in " ".join(err.split()) and "unequal" not in err


def test_no_finding_rests_on_a_reconstruction(cli):
    ended = cli(
        f"{BOARD} problem=quartic task=optimize β=inf init=3 algorithm=tobabo,adam λ=0.01 study.trials=2 budget=100"
    )
    assert "tOBABO †" in ended.out and "Adam has the lowest" in ended.out
    assert ended.result.tables["leaderboard"].algorithm[0] == "tobabo"


def test_a_network_is_ranked_on_rows_that_it_has_not_seen(cli):
    x = np.random.default_rng(0).normal(size=(60, 6))
    pd.DataFrame(x).add_prefix("x").to_csv("noise.csv", index=False)
    problem = "problem=regression problem.data=noise.csv problem.target=x5 problem.eta=0 problem.held_out=0.5"
    table = board(cli, f"{problem} algorithm=adam λ=1e-5,0.01 study.trials=8 study.refinements=0 budget=200000")
    assert (table.measure["adam"], table.step_size["adam"]) == ("held_out_error", 1e-5)  # the other learns the noise


def test_a_stream_has_no_exact_gradient_and_starts_from_1_to_1000(cli):
    for words in ("algorithm=lmc", "gradient=svrg", "gradient=control_variate"):
        assert "a stream has none" in cli(f"run problem=stream {words}", code=2).err
    result = cli("run problem=stream chains=8 report=false").result
    assert np.linalg.norm(result.theta[:, 0] - 1, axis=1) == pytest.approx(np.geomspace(1, 1000, 8))
    assert abs(result.theta[:, -1] - 1).max() < 0.2


def test_every_algorithm_keeps_a_colour_of_its_own():
    names = ["sgld", "tsghmc", "mine", "tusla"]
    colours = [look["color"] for look in style.styles_of(names)]
    assert len(set(colours)) == 4
    assert style.styles_of(["mine", "tsghmc"])[0]["color"] not in (colours[0], colours[1], colours[3])
    assert style.styles_of(["tusla"])[0]["color"] == colours[3]


@pytest.mark.slow
def test_the_atlas_gives_each_error_over_the_best(cli):
    write(
        "own/experiment/small.yaml",
        "# @package _global_\nchains: 8\nbudget: 50000\nrmse: {enabled: false}\n"
        "hydra: {sweeper: {params: {algorithm: 'tsghmc,sgld'}}}\n"
        "study: {analysis: atlas, trials: 2, retest_seeds: 2,\n"
        "  fields: {far: [problem=quartic, init=100], jumps: [problem=cvar]}}\n",
    )
    ended = cli("run --config-dir own experiment=small")
    errors, ratios = (
        ended.result.tables[name].set_index(["problem", "algorithm"]) for name in ("leaderboard", "atlas")
    )
    expected = errors.error / errors.error.groupby("problem").transform("min")
    assert ratios.ratio.to_dict() == pytest.approx(expected.to_dict() | {("far", "sgld"): np.inf})  # it diverges
    assert ratios.ratio["far", "tsghmc"] == 1
    assert "Beside the best of the others, tuned tSGHMC" in ended.out and (ended.folder / "figures/atlas.pdf").exists()


def test_too_many_trials_are_refused_by_name_before_any_is_composed(cli, monkeypatch):
    monkeypatch.setattr(
        "tsghmc_cli.experiments.trials.draw_trials", lambda *_, **__: pytest.fail("It drew the trials.")
    )
    assert "study.trials=20000" in cli(f"{BOARD} problem=cvar study.trials=20000", code=2).err
