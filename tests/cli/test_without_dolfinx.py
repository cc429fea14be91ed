"""What a build says where DOLFINx is not installed."""

from launch import ROOT, mpirun

WITHOUT_MPI = """
import sys
sys.modules["mpi4py"] = None  # so importing it fails
from thermalblock_rb.cli.main import main
sys.exit(main(["build", "-o", "block.npz"]))
"""


def test_the_message_says_what_to_install_on_each_platform(tmp_path):
    process = mpirun(None, "-c", WITHOUT_MPI, cwd=tmp_path)
    (message,) = process.stderr.splitlines()
    assert process.returncode != 0
    assert "`fem` extra, which is for x86-64 Linux only" in message
    assert "On macOS and on ARM, run `conda env create -f environment.yml`" in message
    assert "fenics-dolfinx" in (ROOT / "environment.yml").read_text()
