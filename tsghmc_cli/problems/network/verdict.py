"""What there is to say of fitted networks. It rests on their predictions, and never on whether weights mix."""

import numpy as np

from tsghmc_cli.messages import number, percent
from tsghmc_cli.problems.network.fitting import LEAST_ROWS, HeldOutCheck, NetworkFit
from tsghmc_cli.problems.network.held_out import is_positive_beyond_chance, worst_miscalibration
from tsghmc_cli.results.answer import Answer

_MOST_HEAT = 1.6  # times the temperature
_MANY_COPIES = 0.1  # of the rows
_MODELS = {"networks": "sampled networks", "adam": "before sampling", "linear": "linear model", "constant": "constant"}


def judge(fit: NetworkFit, target_name: str) -> Answer:
    answer = Answer()
    if fit.check:
        _add_scores(answer, fit.check, target_name)
        _compare_with_simpler_models(answer, fit.check)
        _check_calibration(answer, fit.check)
    else:
        answer.warnings.append(f"With fewer than {LEAST_ROWS} rows none are held out, so the predictions are untested.")
    if fit.copied_share > _MANY_COPIES:
        answer.warnings.append(
            f"{percent(fit.copied_share)} of the rows are copies of others, and were held out together with them. "
            "If they are not separate observations, remove them: they make the networks too sure."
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
    own, linear, constant = (check.scores[name] for name in ("networks", "linear", "constant"))
    gains = (constant.losses - own.losses, own.log_densities - constant.log_densities)
    # A mixture can beat a normal constant by its shape alone. The gain is bounded, so that no outlier decides.
    uses_the_columns = is_positive_beyond_chance(np.tanh(own.log_densities - check.mismatched))
    if not (uses_the_columns and any(map(is_positive_beyond_chance, gains))):
        answer.failures.append(
            "The networks failed their checks: on the held-out rows they do not clearly beat a constant. Do not use "
            "them to predict. The columns may say nothing of the target, or the rows may be too few to show it."
        )
    elif not own.classifies and own.losses.mean() >= constant.losses.mean():
        answer.warnings.append(
            "On the held-out rows the predicted values are no closer than a constant. Only the intervals are better."
        )
    elif is_positive_beyond_chance(linear.log_densities - own.log_densities):
        answer.warnings.append("A linear model predicts the held-out rows better, by their log density. Prefer one.")


def _check_calibration(answer: Answer, check: HeldOutCheck) -> None:
    own = check.scores["networks"]
    if not (worst := worst_miscalibration(own.calibration)):
        return
    stated, observed = (percent(share, 2 + (share > 0.98)) for share in worst)
    if own.classifies:
        fault = f"chances are miscalibrated: of the held-out rows given about {stated} for a class, {observed} had it"
    else:
        fault = f"intervals are miscalibrated: those that should hold {stated} of the held-out rows hold {observed}"
    answer.warnings.append(f"The {fault}. So the networks are too {'sure' if worst[0] > worst[1] else 'unsure'}.")
