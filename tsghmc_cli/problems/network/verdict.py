"""What there is to say of fitted networks. It rests on their predictions, and never on whether weights mix."""

import numpy as np
from scipy import special

from tsghmc_cli.messages import number, percent
from tsghmc_cli.problems.network.distributions import LEVEL
from tsghmc_cli.problems.network.fitting import LEAST_ROWS, HeldOutCheck, NetworkFit
from tsghmc_cli.problems.network.held_out import Scores, is_positive_beyond_chance, worst_miscalibration
from tsghmc_cli.results.answer import Answer

_MOST_HEAT = 1.6  # times the temperature
_MANY_COPIES = 0.1  # of the rows
_BY_CHANCE = 0.025  # that columns which say nothing pass
_CLEAR_BIAS = 4.0  # standard errors
_LARGE_BIAS = 0.05  # of the target's usual size, or of its sd if that is less
_LEAST_COVERAGE = 0.88
_CLEARLY = 1e-4
_MODELS = {"networks": "sampled networks", "adam": "before sampling", "linear": "linear model", "constant": "constant"}


def judge(fit: NetworkFit, target_name: str) -> Answer:
    answer = Answer()
    if fit.check:
        judge_predictions(answer, fit.check, target_name)
    else:
        answer.warnings.append(f"With fewer than {LEAST_ROWS} rows none are held out, so the predictions are untested.")
    if fit.copied_share > _MANY_COPIES:
        answer.warnings.append(
            f"{percent(fit.copied_share)} of the rows are copies of others, so they only add to the weight of those. "
            "If they are separate observations, the networks are less sure than they could be."
        )
    draws = fit.draws
    if draws.lost_chains:
        answer.failures.append(
            f"The networks failed their checks: {draws.lost_chains} chains diverged. Use fewer layers, or a lower "
            "prior_scale."
        )
    elif draws.heat > _MOST_HEAT:
        answer.warnings.append(
            f"The noise of the batches overheats the chains, to {draws.heat:.1f} times their temperature. So the "
            "networks fit less closely than the data allow. More iterations give them time to cool."
        )
    return answer


def judge_predictions(answer: Answer, check: HeldOutCheck, target_name: str) -> None:
    _add_scores(answer, check, target_name)
    _compare_with_simpler_models(answer, check)
    _check_calibration(answer, check)
    if (own := check.scores["networks"]).columns:
        answer.tables["ranges"] = own.by_range(own.columns["predicted"])
        _check_the_mean(answer, own)
        _check_coverage_by_range(answer, own)


def _add_scores(answer: Answer, check: HeldOutCheck, target_name: str) -> None:
    means = {name: scores.means() for name, scores in check.scores.items()}
    own = means.pop("networks")
    answer.solution["held_out"] = {"rows": len(check.rows)} | own | means
    answer.tables["answer"] = {"model": list(_MODELS.values())} | {
        key: [each[key] for each in (own, *means.values())] for key in own
    }
    answer.tables["calibration"] = check.scores["networks"].calibration
    unseen = f"On {len(check.rows):,} rows that they had not seen, the networks"
    if "accuracy" in own:
        answer.findings.append(
            f"{unseen} name the right {target_name} for {percent(own['accuracy'])}, against "
            f"{percent(means['constant']['accuracy'])} for the commonest class. Their log loss is "
            f"{number(-own['log_density'], 3)}, against {number(-means['linear']['log_density'], 3)} for a linear "
            "model."
        )
    else:
        answer.findings.append(
            f"{unseen} predict {target_name} with a typical error of {number(own['rmse'], 3)} (the RMSE), against "
            f"{number(means['linear']['rmse'], 3)} for a linear model. Their 95% intervals hold "
            f"{percent(own['coverage'])} of those rows."
        )


def _compare_with_simpler_models(answer: Answer, check: HeldOutCheck) -> None:
    """Shuffling shows whether the columns are used. The constant shows whether they are used well."""
    own, linear, constant = (check.scores[name] for name in ("networks", "linear", "constant"))
    loss = own.losses.mean()
    if not (loss < constant.losses.mean() and loss < np.quantile(own.shuffled_losses, _BY_CHANCE)):
        answer.failures.append(
            "The networks failed their checks: on the held-out rows they do not clearly beat a constant. Do not use "
            "them to predict. The columns may say nothing of the target, or the rows may be too few to show it."
        )
    elif own.columns and is_positive_beyond_chance(own.errors**2 - constant.errors**2):
        answer.warnings.append(
            "On the held-out rows the predicted values are further off than a constant. Only the intervals are better."
        )
    elif is_positive_beyond_chance(own.losses - linear.losses):
        score = "CRPS" if own.columns else "log loss"
        answer.warnings.append(f"A linear model predicts the held-out rows better, by their {score}. Prefer one.")


def _check_the_mean(answer: Answer, own: Scores) -> None:
    """With a skewed target, the errors at hand can understate how much a sum varies. So the networks' sd counts too."""
    predicted = own.columns["predicted"]
    actual = predicted - own.errors
    error = max(own.errors.std(), np.sqrt(np.mean(own.columns["sd"] ** 2))) / np.sqrt(len(actual))
    if abs(own.errors.mean()) > max(_CLEAR_BIAS * error, _LARGE_BIAS * min(abs(actual).mean(), actual.std())):
        answer.failures.append(
            f"The networks failed their checks: their mean is biased. On the held-out rows they predict "
            f"{number(predicted.mean(), 3)} on average, for an actual {number(actual.mean(), 3)}. Raise iterations."
        )


def _check_coverage_by_range(answer: Answer, own: Scores) -> None:
    """Rows that are easy to cover, as exact zeros are, lie apart from the others in one of these two orders."""
    for key in (own.columns["predicted"], own.columns["high"] - own.columns["low"]):
        groups = own.by_range(key)
        rows, coverage = groups["rows"], groups["coverage"]
        is_short = (coverage < _LEAST_COVERAGE) & (special.bdtr(np.round(rows * coverage), rows, LEVEL) < _CLEARLY)
        if is_short.any():
            worst = np.where(is_short, coverage, 1).argmin()
            answer.failures.append(
                f"The networks failed their checks: where they predict about {number(groups['predicted'][worst], 3)}, "
                f"their 95% intervals hold only {percent(coverage[worst])} of {rows[worst]:,} held-out rows. Raise "
                "iterations, or the temperature."
            )
            return


def _check_calibration(answer: Answer, check: HeldOutCheck) -> None:
    own = check.scores["networks"]
    if not (worst := worst_miscalibration(own.calibration)):
        return
    stated, observed = (percent(share, 2 + (share > 0.98)) for share in worst)
    if not own.columns:
        fault = f"chances are miscalibrated: of the held-out rows given about {stated} for a class, {observed} had it"
    else:
        fault = f"intervals are miscalibrated: those that should hold {stated} of the held-out rows hold {observed}"
    answer.warnings.append(f"The {fault}. So the networks are too {'sure' if worst[0] > worst[1] else 'unsure'}.")
