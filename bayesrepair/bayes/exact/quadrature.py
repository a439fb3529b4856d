"""The grids, which are in `numerics.grid`."""

from bayesrepair.numerics.grid import Grid as Grid
from bayesrepair.numerics.grid import locate as locate
