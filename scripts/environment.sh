# shellcheck shell=bash
# Sourced by the other scripts. `prepare run` or `prepare test` sets $python to an interpreter that
# has ROS 2, this checkout and its dependencies. It prints only to standard error.

root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$root/.venv

say() { printf '%s\n' "$*" >&2; }
fail() { say "error: $*"; exit 2; }

# has_modules PYTHON MODULE...
has_modules() {
  "$1" -c 'import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, sys.argv[1:])))' \
    "${@:2}" 2>/dev/null
}

# quietly WHAT COMMAND...: announce a step, and show its output only if it fails.
quietly() {
  local output
  say "Setting up: $1"
  output=$("${@:2}" 2>&1 </dev/null) && return
  tail -n 30 <<<"$output" >&2
  fail "set-up failed at: $1. Run the command again to resume."
}

pip_install() { "$python" -m pip install --disable-pip-version-check "$@"; }

# once STEP COMMAND...: a step counts as done only when it has finished.
once() {
  [[ -e $venv/.done-$1 ]] && return
  "${@:2}"
  touch "$venv/.done-$1"
}

supported_python() {
  local candidate
  for candidate in ${PYTHON:-python3 python3.12 python3.11 python3.13 python3.14 python3.10}; do
    "$candidate" -c 'import sys
assert sys.implementation.name == "cpython" and (3, 10) <= sys.version_info[:2] <= (3, 14)
print(sys.executable)' 2>/dev/null && return
  done
  fail "CPython 3.10 to 3.14 is needed; install one, and name it with PYTHON=/path/to/python"
}

check_wheel_platform() {
  [[ $(uname -sm) == "Linux x86_64" ]] ||
    fail "ROS 2 wheels exist only for Linux x86_64; on $(uname -sm), source a ROS 2 install first"
  { command -v "${CC:-cc}" && command -v "${CXX:-c++}"; } >/dev/null ||
    fail "ackermann_msgs needs a C and a C++ compiler (apt install build-essential)"
  "$1" -c 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' \
    2>/dev/null || fail "ackermann_msgs needs the headers of $1 (apt install python3-dev)"
}

# make_venv BASE_PYTHON KIND [OPTION...]: start afresh if anything that .venv was made from changed.
make_venv() {
  local base recipe
  base=$("$1" -c 'import os, sys; print(os.path.realpath(sys.executable))')
  recipe=$({ echo "$root $base $2"
    cat "$root"/{setup.py,scripts/*.txt,msgs/*/*.*,msgs/*/msg/*,msgs/*/*/msg/*}; } | cksum)
  python=$venv/bin/python
  [[ -x $python && $(cat "$venv/.recipe" 2>/dev/null) == "$recipe" ]] && return
  has_modules "$base" venv ensurepip || fail "$base cannot make a venv (apt install python3-venv)"
  quietly "a new $venv (a few minutes, once)" "$base" -m venv --clear "${@:3}" "$venv"
  echo "$recipe" >"$venv/.recipe"
}

install_project() {
  once run quietly "riap_control and its dependencies" \
    pip_install -c "$2" setuptools -e "$root"
  [[ $1 == run ]] || once test quietly "the test tools" pip_install -c "$2" -e "${root}[test]"
}

use_ros_wheels() {
  local base
  base=$(supported_python) || exit
  [[ -e $venv/.done-msgs ]] || check_wheel_platform "$base"
  make_venv "$base" wheels
  once ros quietly "ROS 2 Jazzy from wheels" \
    pip_install -c "$root/scripts/constraints.txt" -r "$root/scripts/requirements-ros.txt"
  once msgs quietly "ackermann_msgs (compiling)" pip_install "$root/msgs/ackermann_msgs"
  [[ $1 == run ]] || once autoware quietly "Autoware's messages (compiling)" \
    pip_install "$root/msgs/autoware_msgs"
  install_project "$1" "$root/scripts/constraints.txt"
  export AMENT_PREFIX_PATH=$venv
}

use_sourced_ros() {
  local needed=(cvxpy daqp matplotlib osqp rosbags scipy threadpoolctl tqdm vehiclemodels yaml)
  [[ $1 == run ]] || needed+=(casadi distributed hypothesis mypy pytest ruff xdist)
  has_modules python3 ackermann_msgs ||
    fail "the sourced ROS lacks ackermann_msgs (apt install ros-${ROS_DISTRO:-jazzy}-ackermann-msgs)"
  python=$(command -v python3)
  has_modules "$python" "${needed[@]}" && return
  # A ROS that lives in a venv of its own cannot be seen from ours.
  has_modules "$(readlink -f "$python")" rclpy || { use_ros_wheels "$1"; return; }
  # What is missing goes into .venv. ROS's messages are compiled against its NumPy, so that stays.
  make_venv python3 "sourced" --system-site-packages
  { python3 -c 'import numpy; print("numpy==" + numpy.__version__)'
    grep -E '^(ruff|pytest)' "$root/scripts/constraints.txt"; } >"$venv/constraints.txt"
  install_project "$1" "$venv/constraints.txt"
}

ros_is_sourced() {
  [[ -n ${AMENT_PREFIX_PATH:-} && $(command -v python3) != "$venv"/* ]] &&
    has_modules python3 rclpy
}

# A kernel older than its source is deleted first, so that a failed build leaves none behind.
build_kernel() {
  local package=$root/riap_control built
  built=$package/_kernel$("$python" -c 'import sysconfig; print(sysconfig.get_config_var("EXT_SUFFIX"))')
  [[ -e $built && -z $(find "$package/kernel" -type f -newer "$built") ]] && return
  rm -f "$built"
  say "Setting up: the compiled kernel"
  (cd "$root" && "$python" setup.py --quiet build_ext --inplace --force) >&2 || true
  [[ -e $built ]] && return
  [[ $1 == run ]] || fail "riap_control/kernel did not compile"
  say "warning: the kernel did not compile, so its slower NumPy twin will run"
}

prepare() {
  # ROS wheels set this flag in a process whose library path is right, which ours may not be.
  unset _ROS_WHEELS_BOOTSTRAP_COMPLETE
  export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
  # Two scripts started together take turns.
  exec 9<"$root/setup.py"
  if command -v flock >/dev/null; then flock 9; fi
  if ros_is_sourced; then use_sourced_ros "$1"; else use_ros_wheels "$1"; fi
  build_kernel "$1"
  exec 9<&-
  export PYTHONPATH=$root${PYTHONPATH:+:$PYTHONPATH}
}
