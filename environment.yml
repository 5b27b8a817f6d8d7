# For macOS, ARM, or anyone who prefers conda-forge's DOLFINx. This route is untested:
#   conda env create -f environment.yml && conda activate fenics-inverse && pip install --no-deps .
name: fenics-inverse
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - h5py
  - lazy_loader
  - matplotlib
  - mpich
  - numba
  - pip
  - python-gmsh
  - pyvista
  - scipy
  - threadpoolctl
