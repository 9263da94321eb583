"""The variables that formulas share: position, time and wavenumber."""

import sympy

COORDINATES = sympy.symbols("x y z")
TIME = sympy.Symbol("t")
K2 = sympy.Symbol("k2")
WAVENUMBERS = sympy.symbols("kx ky kz")
#: The wavenumbers of first derivatives, which drop the Nyquist mode. No user's name can spell these.
ODD_WAVENUMBERS = sympy.symbols("kx' ky' kz'")
