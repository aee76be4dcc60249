#!/usr/bin/env bash
# Installs the committed tree in every supported way, each in a clean environment, and uses it.
# It needs the package index and some minutes, so it is `make test-installs` and not part of `make test`.
set -euo pipefail
unset LD_LIBRARY_PATH PYTHONPATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
checkout=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
ros=(-r "$checkout/requirements/ros-${WHEELS:-jazzy}.txt")
plain_path=$PATH

environment() { # NAME PIP_ARGUMENTS...
  echo "== $1"
  mkdir "$work/$1" && cd "$work/$1"
  PATH=$plain_path "${PYTHON:-python3}" -m venv venv
  PATH=$PWD/venv/bin:$plain_path
  pip install --quiet --disable-pip-version-check "${@:2}"
}
use() { python "$checkout/test/install/use_installation.py" "$@"; }

environment build build
git clone --quiet "$checkout" source
python -m build --outdir "$work" source >build.log 2>&1 || { cat build.log; exit 1; }

environment wheel "$work"/*.whl "${ros[@]}"
use kernel sm_filter_node
environment sdist "$work"/*.tar.gz "${ros[@]}"
use kernel sm_filter_node
environment git "git+file://$checkout" "${ros[@]}"
use kernel sm_filter_node
environment without-ros "$work"/*.whl
use kernel
CC=no-such-compiler environment without-compiler --no-cache-dir "$work"/*.tar.gz "${ros[@]}"
use highs sm_filter_node

environment colcon colcon-core colcon-ros colcon-bash 'pytest<9' "${ros[@]}" \
  numpy scipy highspy rosbags matplotlib rich
for option in "" --symlink-install; do
  echo "== colcon build $option"
  mkdir -p "$work/colcon/ws$option/src" && cd "$work/colcon/ws$option"
  git clone --quiet "$checkout" src/sm_filter_ros
  python3 -m colcon build $option
  (
    set +u
    source install/setup.bash
    use kernel install/sm_filter_ros/lib/sm_filter_ros/sm_filter_node
  )
  # shellcheck disable=SC2086
  colcon test --return-code-on-test-failure --event-handlers console_direct+ --pytest-args -q ${COLCON_TESTS:-}
done
echo "Every installation works."
