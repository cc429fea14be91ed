# Everything for building models, from conda-forge: for macOS, Linux on ARM, and conda users.
#
#     conda env create -f environment.yml     # or: micromamba create -f environment.yml
#     conda activate thermalblock-rb
name: thermalblock-rb
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.12
  - fenics-dolfinx >=0.9,<0.12
  - petsc =*=real_*
  - petsc4py
  - slepc4py
  - mpich
  - c-compiler # DOLFINx compiles forms at run time
  - setuptools >=77
  # What the package itself needs. From PyPI, h5py would bring a second HDF5 library.
  - numpy >=2
  - scipy >=1.15
  - matplotlib-base >=3.8
  - h5py >=3.11
  - defusedxml >=0.7
  - lz4 >=4.3
  - openpyxl >=3.1,<3.2
  - psutil >=5.9
  - threadpoolctl >=3.2
  - tqdm >=4.66
  - pip
  - pip:
      - .[interpolation] # this file's folder
