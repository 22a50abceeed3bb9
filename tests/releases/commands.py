"""The commands whose numbers were recorded from release b3cea46. `{files}` stands for the folder of their files."""

SHORT = "chains=3 iterations=12 records=3 report=false"
NO_LADDER = "rmse.enabled=false"
LADDER = "rmse.enabled=true rmse.horizon=0.05 rmse.reference_step=1e-3 rmse.step_sizes=[4e-3,7.3e-3]"
ALGORITHMS = "adam klmc lmc mtula sghmc sgld ssav tbaoab theopoula tklmc tobabo tse tsghmc tusla"
PROBLEMS = "artificial cvar double_well gaussian logistic newsvendor quartic regression risk_allocation"
NOISY_QUARTIC = "problem=quartic problem.dim=2 problem.gradient_noise=1 task=optimize"

FINISHED = {
    **{f"{name} on quartic": f"run algorithm={name} {NOISY_QUARTIC} {SHORT} {LADDER}" for name in ALGORITHMS.split()},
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
}

LONGER = "chains=9 iterations=200 records=4 threads=1 report=false"
# Each was stopped half way through the named stage.
INTERRUPTED = {
    "trajectory": ("trajectory", f"run algorithm=tobabo hparams.schedule=cosine {NOISY_QUARTIC} {LONGER}"),
    "ladder": ("ladder", f"run problem=logistic task=optimize gradient=control_variate {LONGER} {LADDER}"),
    "model": ("trajectory", f"run problem=custom problem.file={{files}}/robust_line.py algorithm=adam {LONGER}"),
    "sweep": ("ladder", f"run -m λ=0.01,0.02 β=10 rmse.horizon=0.1 {LONGER}"),
    "lead": ("trajectory", f"run algorithm.integrator={{files}}/every_field.py {NOISY_QUARTIC} {LONGER}"),
}
