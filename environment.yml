# conda-forge's DOLFINx for lodstokes:  conda env create -f environment.yml
# For Open MPI, put openmpi in place of mpich. docs/install.md has the next steps.
name: lodstokes
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - c-compiler
  - make
  - pip
