"""Log-space arithmetic, piecewise polynomials and quadrature. Nothing here knows probability."""
