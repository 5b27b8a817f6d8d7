# What `make demo` and `make test` put into .venv. A test holds the bounds to pyproject.toml's.
name: fenics-inverse
channels:
  - conda-forge
dependencies:
  - python >=3.12
  - pip
  - fenics-dolfinx 0.11.*
  - petsc * real*
  - mpich
  - c-compiler  # DOLFINx compiles each new form
  - libblas * *openblas  # the solver may otherwise choose BLIS, whose products take twice as long
  - occt * novtk*  # Gmsh then loads sooner, and needs no video codecs
  - charset-normalizer >=3.4
  - h5py >=3.11
  - lazy-loader >=0.4
  - matplotlib-base >=3.10
  - mpi4py >=4
  - numba >=0.61
  - numpy >=2.0.1
  - pillow >=10
  - python-gmsh >=4.13
  - pyvista >=0.49
  - scipy >=1.15
  - threadpoolctl >=3.5
  - tqdm >=4.66
