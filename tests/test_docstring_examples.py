"""The examples in docstrings run, and print what they show. They show only digits that any seed gives."""

import doctest
from operator import attrgetter

import pytest

import bayesrepair as br

MAIN = ["analyse", "read", "fit", "mle.fit", "outlook", "backtest", "forecast", "spares", "optimal_overhaul"]
PUBLIC = [*br.__all__, *(f"mle.{name}" for name in br.mle.__all__)]
WITH_EXAMPLES = sorted(name for name in PUBLIC if ">>>" in (attrgetter(name)(br).__doc__ or ""))


def test_the_main_functions_have_an_example():
    assert set(MAIN) <= set(WITH_EXAMPLES)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_prints_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(attrgetter(name)(br).__doc__, {}, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert result.attempted > 0 and result.failed == 0
