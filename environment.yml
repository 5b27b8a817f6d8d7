# For macOS, ARM, or anyone who prefers conda-forge's DOLFINx. This route is untested:
#   conda env create -f environment.yml && conda activate fenics-inverse && pip install --no-deps .
name: fenics-inverse
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - h5py>=3.11
  - lazy_loader>=0.4
  - matplotlib>=3.9
  - mpi4py>=4
  - mpich
  - numba>=0.61
  - numpy>=2
  - pillow>=10
  - pip
  - python-gmsh>=4.13
  - pyvista>=0.49
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
