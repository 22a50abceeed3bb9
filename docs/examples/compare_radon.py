import arviz

import tsghmc_cli

fits = {folder: tsghmc_cli.load(folder) for folder in ("radon", "no_floor")}
ranking = arviz.compare({name: fit.to_arviz() for name, fit in fits.items()})
print(ranking)
log_bayes_factor = fits["radon"].log_evidence()[0] - fits["no_floor"].log_evidence()[0]
print(log_bayes_factor)
