"""European options in an affine model, by formula, quadrature or series."""
