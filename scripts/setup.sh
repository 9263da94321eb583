#!/usr/bin/env bash
# Builds .venv with prsav in it and, where an MPI can be had, mpi4py, mpi4py-fft and a parallel h5py.
# Each step looks before it acts, so a second run repeats nothing.
#
#   PYTHON=python3.12   the interpreter to build on
#   PRSAV_NO_APT=1      never install system packages
#   HDF5_DIR, FFTW_DIR  where a cluster's modules put these libraries, if pkg-config cannot find them
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
source scripts/system.sh

extras=${1:-}
python=.venv/bin/python

pip_install() { "$python" -m pip install --quiet --disable-pip-version-check "$@"; }
has_module() { "$python" -c "import importlib.util, sys; sys.exit(not importlib.util.find_spec('$1'))"; }
has_mpi() { command -v mpicc >/dev/null; }

has_fftw() {
    [[ -n ${FFTW_DIR:-}${FFTW_ROOT:-} ]] || echo '#include <fftw3.h>' | "${CC:-cc}" -E - >/dev/null 2>&1
}

# Prints the setting that points h5py's build at a parallel HDF5; fails if there is none.
parallel_hdf5() {
    local name
    if [[ -n ${HDF5_DIR:-} ]]; then
        echo "HDF5_DIR=$HDF5_DIR"
        return
    fi
    if [[ $(command -v mpicc) == /usr/bin/* ]]; then
        # Debian's builds are named for their MPI, and suit only the system's own.
        name=hdf5-openmpi
        [[ $(readlink -f "$(command -v mpicc)") == *mpich* ]] && name=hdf5-mpich
        if pkg-config --exists "$name" 2>/dev/null; then
            echo "HDF5_PKGCONFIG_NAME=$name"
            return
        fi
    fi
    command -v h5pcc >/dev/null && [[ $(command -v h5pcc) != /usr/bin/* ]] || return 1
    echo "HDF5_DIR=$(dirname "$(dirname "$(command -v h5pcc)")")"
}

install_system_libraries() {
    local missing=()
    # An MPI outside /usr/bin comes from a module: the system's libraries would not match it.
    if has_mpi && [[ $(command -v mpicc) != /usr/bin/* ]]; then return; fi
    has_mpi || missing+=(openmpi-bin libopenmpi-dev)
    command -v cc >/dev/null || missing+=(build-essential)
    has_fftw || missing+=(libfftw3-dev)
    parallel_hdf5 >/dev/null || missing+=(libhdf5-openmpi-dev pkg-config)
    ((${#missing[@]} == 0)) || apt_install "${missing[@]}" || true
}

create_venv() {
    [[ -x .venv/bin/pip ]] && return
    say "creating .venv"
    "${PYTHON:-python3}" -m venv .venv && return
    apt_install python3-venv python3-dev && "${PYTHON:-python3}" -m venv .venv
}

install_prsav() {
    local stamp=.venv/installed${extras:+-$extras}
    cmp -s pyproject.toml "$stamp" && return
    say "installing prsav${extras:+[$extras]} and its dependencies"
    pip_install --no-compile --editable ".${extras:+[$extras]}"
    # pip would compile the packages' own tests too, and nothing else could run meanwhile.
    "$python" -m compileall -qq -x '/(tests|h5py|pip|setuptools)/' prsav .venv/lib/python*/site-packages &
    cp pyproject.toml "$stamp"
    cp pyproject.toml .venv/installed
}

install_mpi_modules() {
    has_module mpi4py_fft && return
    has_mpi && has_fftw || return 1
    say "building mpi4py-fft"
    pip_install "mpi4py>=4.1" Cython pkgconfig "setuptools>=77" wheel &&
        CFLAGS="-O1 -g0" pip_install --no-build-isolation "mpi4py-fft>=2.0.6"
}

install_parallel_h5py() {
    local location version
    [[ -e .venv/parallel-h5py ]] && return
    location=$(parallel_hdf5) || return 1
    version=$("$python" -c "import importlib.metadata as m; print(m.version('h5py'))")
    say "building h5py with MPI (a minute or two)"
    printf '[build_ext]\nparallel = 4\n' >.venv/build.cfg
    # Build isolation would compile a second mpi4py, which takes many times as long. h5py only wraps HDF5, so
    # optimising it would gain nothing.
    (
        export "${location?}" CC=mpicc HDF5_MPI=ON CFLAGS="-O0 -g0" DIST_EXTRA_CONFIG=$PWD/.venv/build.cfg
        pip_install --no-build-isolation --no-cache-dir --no-deps --force-reinstall --no-binary h5py "h5py==$version"
    ) && touch .venv/parallel-h5py
}

install_system_libraries
create_venv
# The tests make a real MP4. Nothing else here needs apt, so pip works meanwhile.
{ [[ $extras != dev ]] || command -v ffmpeg >/dev/null || apt_install --no-install-recommends ffmpeg || true; } &
install_prsav
if ! install_mpi_modules; then
    say "no MPI with FFTW here, so prsav will run on one process. For more, load your cluster's MPI and FFTW"
    say "modules, or install openmpi-bin libopenmpi-dev libfftw3-dev libhdf5-openmpi-dev, then run 'make setup'."
elif ! install_parallel_h5py; then
    say "no parallel HDF5 here, so the ranks will take turns to write. To write at once, load a parallel"
    say "HDF5 module or set HDF5_DIR, then run 'make setup'."
fi
wait
