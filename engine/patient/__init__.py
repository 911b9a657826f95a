"""Grids, CT, structures, standard names and the demo phantoms."""
