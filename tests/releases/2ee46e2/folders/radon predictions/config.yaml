fit: OUT/radon
rows: FILES/new_homes.csv
