"""What package formats and their indexes mean: one file for each ecosystem, named in `known`."""
