# prsav with MPI and parallel HDF5, for a machine that has conda. It needs no compiler and no root.
# In this folder:
#
#   conda env create --file environment.yml    # or mamba, or micromamba
#   conda activate prsav
name: prsav
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - openmpi=5
  - mpi4py>=4.1
  - mpi4py-fft>=2.0.6
  - h5py>=3.15=mpi_openmpi_*
  - pip
  # prsav itself, and the dependencies that do not use MPI.
  - pip:
      - .
