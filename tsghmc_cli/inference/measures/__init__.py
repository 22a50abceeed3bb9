"""Numbers that judge a run: excess risk, RMSE, slopes, sampling error. Nothing here runs chains."""
