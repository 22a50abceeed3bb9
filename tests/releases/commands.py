"""The commands that were recorded from each release. `{files}` stands for the folder of their files."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Release:
    finished: dict  # commands whose numbers are kept
    interrupted: dict  # (stage, command): each was stopped half way through that stage, and its folder is kept
    folders: dict = field(default_factory=dict)  # commands whose whole folder is kept. `{out}` holds the earlier ones


SHORT = "chains=3 iterations=12 records=3 report=false"
LONGER = "chains=9 iterations=200 records=4 threads=1 report=false"
NO_LADDER = "rmse.enabled=false"
LADDER = "rmse.enabled=true rmse.horizon=0.05 rmse.reference_step=1e-3 rmse.step_sizes=[4e-3,7.3e-3]"
NOISY_QUARTIC = "problem=quartic problem.dim=2 problem.gradient_noise=1 task=optimize"

ALGORITHMS = "adam klmc lmc mtula sghmc sgld ssav tbaoab theopoula tklmc tobabo tse tsghmc tusla"
PROBLEMS = "artificial cvar double_well gaussian logistic newsvendor quartic regression risk_allocation"
FIRST = Release(
    finished={
        **{
            f"{name} on quartic": f"run algorithm={name} {NOISY_QUARTIC} {SHORT} {LADDER}"
            for name in ALGORITHMS.split()
        },
        **{f"{name} on newsvendor": f"run algorithm={name} β=10 {SHORT} {NO_LADDER}" for name in ALGORITHMS.split()},
        **{name: f"run problem={name} β=100 task=optimize {SHORT} {NO_LADDER}" for name in PROBLEMS.split()},
        "sampling": "run problem=quartic chains=4 iterations=2000 records=40 report=false",
        "control variates": f"run problem=logistic task=optimize gradient=control_variate {SHORT} {LADDER}",
        "shared data": f"run problem=cvar rmse.shared_data=true {SHORT} {LADDER}",
        "a schedule": f"run hparams.schedule=cyclical hparams.update=semi_implicit {SHORT}",
        "other constants": f"run algorithm=ssav hparams.ssav_alpha=0.01 hparams.ssav_c=5 {SHORT} {NO_LADDER}",
        "robust_line.py": f"run problem=custom problem.file={{files}}/robust_line.py problem.params.width=2 {SHORT}",
        "banana.py": f"run problem=custom problem.file={{files}}/banana.py {SHORT}",
        "clipped_lm.yaml": f"run --config-dir {{files}} algorithm=clipped_lm {NOISY_QUARTIC} {SHORT} {LADDER}",
        "every field": "run algorithm.integrator={files}/every_field.py algorithm.taming={files}/every_field.py "
        f"hparams.epsilon=0.3 {NOISY_QUARTIC} {SHORT}",
        "a sweep": f"run -m algorithm=tsghmc,tusla λ=0.01,0.02 horizon=0.2 rmse.horizon=0.1 {SHORT}",
        "solve cvar": "solve problem=cvar report=false",
        "solve newsvendor": "solve problem=newsvendor problem.eta=0.01 report=false",
        "check": "check problem=quartic iterations=200 report=false",
    },
    interrupted={
        "trajectory": ("trajectory", f"run algorithm=tobabo hparams.schedule=cosine {NOISY_QUARTIC} {LONGER}"),
        "ladder": ("ladder", f"run problem=logistic task=optimize gradient=control_variate {LONGER} {LADDER}"),
        "model": ("trajectory", f"run problem=custom problem.file={{files}}/robust_line.py algorithm=adam {LONGER}"),
        "sweep": ("ladder", f"run -m λ=0.01,0.02 β=10 rmse.horizon=0.1 {LONGER}"),
        "lead": ("trajectory", f"run algorithm.integrator={{files}}/every_field.py {NOISY_QUARTIC} {LONGER}"),
    },
)

DOSES = "problem=numpyro problem.file={files}/doses.py problem.data={files}/doses.csv"
SALES = "problem.data={files}/sales.csv problem.target=sold report=false"
SECOND = Release(
    finished={
        **{name: f"run algorithm={name} problem=quartic {SHORT}" for name in ("hmc", "mala", "sgnht", "tubu")},
        **{name: f"run problem={name} {SHORT}" for name in ("banana", "eight_schools", "funnel", "mixture")},
        **{
            f"{name}.py": f"run algorithm=sgld algorithm.integrator={{files}}/{name}.py problem=quartic {SHORT}"
            for name in ("heun", "metropolis")
        },
        "weighted_anchor.py": f"run problem=logistic gradient={{files}}/weighted_anchor.py {SHORT} {NO_LADDER}",
        "on_packs.py": f"run algorithm.taming={{files}}/on_packs.py {NOISY_QUARTIC} {SHORT}",
        "heavy_ball.yaml": f"run --config-dir {{files}} algorithm=heavy_ball problem=quartic {SHORT}",
        "svrg": f"run problem=logistic task=optimize gradient=svrg {SHORT} {NO_LADDER}",
        "doses.py": f"run {DOSES} {SHORT}",
        "limits": "solve problem=risk_allocation problem.max_weight=0.5 report=false",
        "levels": "solve -m problem=cvar problem.level=0.9,0.99 report=false",
    },
    interrupted={
        "hmc": ("trajectory", f"run algorithm=hmc problem=funnel problem.dim=3 {LONGER}"),
        "svrg": ("trajectory", f"run problem=logistic task=optimize gradient=svrg {LONGER} {NO_LADDER}"),
        "numpyro": ("trajectory", f"run {DOSES} {LONGER}"),
        "solve": ("trajectory", "solve problem=quartic threads=1 report=false"),
    },
    folders={
        "logistic": "solve problem=logistic problem.data={files}/doses.csv problem.target=ill problem.columns=dose "
        "report=false",
        "rule": f"solve problem=newsvendor problem.holding=0.2 problem.shortage=0.7 {SALES}",
        "network": f"solve problem=regression problem.hidden=4 iterations=2000 {SALES}",
        "allocation": "solve problem=risk_allocation report=false",
        "minimum": "solve problem=custom problem.file={files}/banana.py report=false",
        "posterior": f"solve {DOSES} chains=4 iterations=600 report=false",
        "answers": "solve -m problem=cvar problem.level=0.9,0.99 report=false",
        "predictions": "predict {out}/rule {files}/sales.csv",
        "check": "check problem=quartic iterations=200 report=false",
        "framed": f"run {DOSES} precondition=dense chains=4 iterations=40 report=false",
        "leaderboard": "run experiment=leaderboard problem=cvar algorithm=sgld study.trials=2 study.retest_seeds=2 "
        "chains=4 budget=200 records=4 report=false",
    },
)

RADON = "problem=numpyro problem.file={files}/radon.py problem.data={files}/radon.csv"
WITH_HELPER = "problem=custom problem.file={files}/with_helper.py"
THIRD = Release(
    finished={
        "clipped_sghmc": f"run algorithm=clipped_sghmc {NOISY_QUARTIC} {SHORT} {LADDER}",
        **{name: f"run algorithm={name} problem=quartic {SHORT}" for name in ("psgld", "tbaoab")},
        "stream": f"run problem=stream {SHORT}",
        "network": f"run problem=network problem.hidden=[4,3] problem.precision=double {SHORT}",
        "an average": f"run problem=cvar average=true {SHORT} {NO_LADDER}",
        "held out": f"run problem=regression problem.hidden=3 problem.held_out=0.2 {SHORT} {NO_LADDER}",
        "with_helper.py": f"run {WITH_HELPER} problem.params.order=3 {SHORT}",
        "radon.py": f"run {RADON} {SHORT}",
    },
    interrupted={
        "helper": ("trajectory", f"run {WITH_HELPER} {LONGER}"),
        "stream": ("trajectory", f"run problem=stream problem.dim=3 algorithm=clipped_sghmc {LONGER}"),
        "helper sweep": ("trajectory", f"run -m {WITH_HELPER} problem.params.order=2,3 {LONGER}"),
    },
    folders={
        "networks": f"solve problem=network problem.hidden=4 iterations=2000 {SALES}",
        "network predictions": "predict {out}/networks {files}/sales.csv",
        "radon": f"solve {RADON} chains=4 ess=100 iterations=1500 report=false",
        "radon predictions": "predict {out}/radon {files}/new_homes.csv",
        "steps": "run -m problem=quartic gradient=exact λ=0.02,0.04,0.08 horizon=20 chains=4 records=40 report=false",
    },
)

RELEASES = {"b3cea46": FIRST, "4f7436a": SECOND, "2ee46e2": THIRD}
