"""Numbers that judge a run: excess risk, RMSE, slopes, sampling error."""
