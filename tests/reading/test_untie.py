import numpy as np
import pandas as pd
import pytest

import bayesrepair as br

LOG = pd.DataFrame(
    {
        "system": ["A"] * 5 + ["B"] * 3,
        "time": [4.5, 5, 5, 5, 9, 5, 5, 9],
        "event": [1, 1, 1, 1, 0, 1, 1, 0],
        "cost": [1, 2, 3, np.nan, np.nan, np.nan, np.nan, np.nan],
    }
)


def test_merging_adds_the_costs():
    fleet = br.untie(br.Fleet.from_frame(LOG), "merge")
    assert fleet.n_failures == 3
    np.testing.assert_array_equal(fleet._records.failures.cost, [1, 5, np.nan])
    assert "Merged 3 tied failures" in fleet.notes[-1]


def test_spreading_keeps_the_order_and_the_count():
    fleet = br.untie(br.Fleet.from_frame(LOG), "spread", width=1)
    np.testing.assert_allclose(fleet._records.failures.age, [4.5, 5 - 1 / 3, 5 - 1 / 6, 5, 4.5, 5])
    assert br.untie(fleet, "merge") is fleet


@pytest.mark.parametrize(("how", "width"), [("drop", None), ("spread", None), ("spread", 0), ("merge", 1)])
def test_bad_options(how, width):
    with pytest.raises(br.DataError):
        br.untie(br.Fleet.from_frame(LOG), how, width=width)
