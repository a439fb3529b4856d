import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesrepair as br

import naive

POST = br.fit(br.datasets.load("crow_three"), engine="exact", seed=1)


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


def line(ax, label):
    return next(item for item in ax.lines if item.get_label().startswith(label))


@pytest.mark.parametrize("log", [False, True])
def test_cumulative_draws_the_data_and_the_median(log):
    ax = br.plots.cumulative(POST, log=log, until=3000)
    assert line(ax, "Observed").get_ydata()[-1] == pytest.approx(6)
    assert line(ax, "Posterior").get_ydata()[-1] == pytest.approx(np.median(POST.expected_failures(3000)))
    assert (ax.get_xlabel(), ax.get_yscale()) == ("Age (hours)", "log" if log else "linear")


def test_late_entry_lifts_the_data_by_what_was_not_watched():
    fit = br.mle.fit(br.Fleet.from_times([60, 70, 95], end=100, start=50), fixed={"beta": 1})
    np.testing.assert_allclose(line(br.plots.cumulative(fit), "Observed, with").get_ydata(), [4, 5, 6])


def test_counts_over_differing_spans_are_spread_over_them():
    counts = {"A": [(0, 10, 2), (10, 30, 4)], "B": [(0, 20, 8), (20, 30, 1)]}
    fit = br.mle.fit(br.Fleet.from_times({"A": [], "B": []}, counts=counts))
    np.testing.assert_allclose(line(br.plots.cumulative(fit), "Observed").get_ydata(), [3, 6, 7.5])


@pytest.mark.parametrize("name", ["valve_seats", "crow_overhaul", "pump_counts"])
def test_the_observed_mean_is_the_mcf(name):
    fleet = br.datasets.load(name)
    observed = line(br.plots.cumulative(br.mle.fit(fleet)), "Observed").get_ydata()
    np.testing.assert_allclose(observed, br.mle.mcf(fleet).query("mcf > 0")["mcf"])


def test_observed_rates_integrate_to_the_mean_count():
    ax = br.plots.intensity(POST)
    rates, edges, _ = ax.patches[0].get_data()
    assert rates @ np.diff(edges) == pytest.approx(6)


def test_the_mle_is_marked_on_the_posterior():
    ax = br.plots.prior_posterior(POST)
    assert line(ax, "Maximum").get_xdata()[0] == pytest.approx(1.447260)
    with pytest.raises(br.DataError, match="Did you mean 'beta'"):
        br.plots.prior_posterior(POST, "betta")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fleet", [naive.mixed_fleet(), br.Fleet.from_times([], end=5, unit="$\\bad$")])
def test_awkward_fleets_render(fleet):
    post = br.fit(fleet, engine="exact", draws=100, seed=1)
    for ax in (
        br.plots.cumulative(post),
        br.plots.cumulative(post, log=True),
        br.plots.intensity(post),
        br.plots.prior_posterior(post, "eta"),
    ):
        ax.figure.canvas.draw()
        assert np.isfinite(ax.get_ylim()).all()


@pytest.mark.parametrize("name", br.plots.__all__)
def test_every_plot_refuses_what_it_cannot_draw(name):
    with pytest.raises(br.DataError):
        getattr(br.plots, name)("fit.nc")
