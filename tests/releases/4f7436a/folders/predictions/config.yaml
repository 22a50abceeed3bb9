fit: OUT/rule
rows: FILES/sales.csv
