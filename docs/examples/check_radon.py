import pandas as pd
from radon import model

import tsghmc_cli

homes = pd.read_csv("docs/examples/radon.csv")
prior = tsghmc_cli.sample_prior(model, homes)
print("The prior expects a spread of", prior.draws["log_radon"].std(), "and the data has", homes.log_radon.std())
