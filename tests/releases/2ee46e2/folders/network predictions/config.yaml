fit: OUT/networks
rows: FILES/sales.csv
