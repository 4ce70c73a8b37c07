"""Trees and grids."""
