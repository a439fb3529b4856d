"""What every answer of the package can do."""

from bayesrepair._common.results import Result as Result
from bayesrepair._common.results import plain as plain
