"""The power module of the examples, at its full size, against time stepping on the whole mesh."""

import pytest

import thermalblock_rb as rb

from launch import ROOT, cli, succeeded

pytestmark = pytest.mark.slow


def built_and_verified(path, ranks):
    succeeded(cli("build", ROOT / "examples/module/case.toml", "-o", path, ranks=ranks))
    model = rb.load(path)
    assert model.tolerance_met
    assert model.size < 460
    assert "output tj1" in succeeded(cli("verify", path, "--samples", 2, ranks=ranks))
    return model


def test_on_one_rank(tmp_path):
    built_and_verified(tmp_path / "m.npz", None)
    assert (tmp_path / "m.npz").stat().st_size < 20e6


def test_on_two_ranks(tmp_path):
    built_and_verified(tmp_path / "m.npz", 2)
