import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesrepair as br

import naive


@pytest.fixture
def saved(tmp_path):
    frame = naive.mixed_frame()
    frame["system"] = frame["system"].replace({"A": "007", "B": "Pompe é/№1", "C": "NA"})
    failed = frame["event"] == "failure"
    frame["cost"], frame["component"] = np.where(failed, 2.5, np.nan), np.where(failed, "seal", None)
    frame["site"], frame["load"] = (
        np.where(frame["system"] == "D", "north", "south"),
        frame["system"].str.len() / 3,
    )
    priors = {"beta": br.priors.Normal(1, 1 / 3), "eta": br.priors.Between(100, 900)}
    post = br.fit(br.Fleet.from_frame(frame, unit="hours"), priors=priors, engine="exact", draws=50, seed=1)
    post.save(tmp_path / "fit.nc")
    return post, tmp_path / "fit.nc"


def test_a_fit_comes_back_whole(saved):
    post, path = saved
    again = br.load(path)
    assert (again.process, again.priors, again.seed, repr(again)) == (
        post.process,
        post.priors,
        1,
        repr(post),
    )
    assert repr(again.fleet) == repr(post.fleet)
    pd.testing.assert_frame_equal(again.fleet.to_frame(), post.fleet.to_frame())
    xr.testing.assert_identical(again.reliability(50, 200), post.reliability(50, 200))


def test_sampler_statistics_come_back(tmp_path):
    post = br.fit(naive.mixed_fleet(), seed=1)
    post.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    assert again.diagnostics == post.diagnostics
    xr.testing.assert_identical(again.idata.sample_stats["diverging"], post.idata.sample_stats["diverging"])


def test_an_interrupted_save_leaves_the_old_file(saved, monkeypatch):
    post, path = saved
    before = path.read_bytes()

    def interrupt(target, content):
        target.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(type(path), "write_bytes", interrupt)
    with pytest.raises(KeyboardInterrupt):
        post.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0, 0.1, 0.99])
def test_a_truncated_file(saved, share):
    _, path = saved
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(br.DataError, match="cut short or damaged"):
        br.load(path)


def test_a_missing_foreign_or_newer_file(saved, tmp_path):
    _, path = saved
    with pytest.raises(br.DataError, match="Cannot find"):
        br.load(tmp_path / "none.nc")
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(br.DataError, match="not a fit that bayesrepair saved"):
        br.load(tmp_path / "other.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["bayesrepair_format"] = 99
    with pytest.raises(br.DataError, match="newer bayesrepair.*Upgrade"):
        br.load(path)
