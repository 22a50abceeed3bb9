import arviz

import tsghmc_cli

fits = {folder: tsghmc_cli.load(folder).to_arviz() for folder in ("radon", "no_floor")}
ranking = arviz.compare(fits)
print(ranking)
