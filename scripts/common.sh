# shellcheck shell=bash disable=SC2034
# Sourced by the other scripts: where things are, and what Open MPI must be told.

root=$(cd -P "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." >/dev/null && pwd)
venv=${PARSOLVE_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv

say() { printf '%s: %s\n' "${0##*/}" "$*" >&2; }
fail() { say "$@" && exit 1; }

# Open MPI refuses root, which is all that most containers have.
if ((EUID == 0)); then
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi

# More ranks than cores, in the words of Open MPI 4 and 5. Other MPIs need no leave.
allow_oversubscription() {
  export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
  export OMPI_MCA_mpi_yield_when_idle=1
}

# Prints a pip constraint that holds NumPy at the version which the system's petsc4py was compiled against.
numpy_constraint() {
  /usr/bin/python3 -I -c 'from importlib.metadata import version; print("numpy==" + version("numpy"))'
}
