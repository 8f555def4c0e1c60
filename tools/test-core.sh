#!/usr/bin/env bash
# Builds the C++ core's tests, and runs them on this or an emulated platform.
# Usage: bash tools/test-core.sh [native] [windows] [aarch64]
# On Debian, `windows` needs g++-mingw-w64-x86-64-posix, wine and wine64, and
# `aarch64` needs g++-aarch64-linux-gnu and qemu-user.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export WINEPREFIX=${WINEPREFIX:-$work/wine} WINEDEBUG=-all

sources=(
  tests/core/*.cpp src/core/record.cpp
  src/core/kernels/simd.cpp src/core/scene/lookup_scan.cpp
  src/core/numerics/{linalg,neighbours,optimise,random,tree_index,weights}.cpp
  src/core/calibrate/{axes,bridge,component,flow,likelihood,marquardt}.cpp
  src/core/calibrate/{partition,population,process,target}.cpp
  src/core/calibrate/{mixture_proposal,trust_region}.cpp src/core/noise/*.cpp
  src/core/sampling/{chart,estimate,inner,move,region,ridge}.cpp
  src/core/search/{climb*,evolution,level,lines,modes,path}.cpp
  src/core/search/{probe,quadratic,search_ascent,survey,trace}.cpp
  src/core/emulators/emulator_network.cpp src/core/numerics/perceptron.cpp
)
eigen=$(Rscript -e 'cat(system.file("include", package = "RcppEigen"))')
cache=$(command -v ccache || true)

# Functions that no test reaches are dropped, with their calls to other files.
build() {
  local compiler=$1 program=$2 source
  shift 2
  for source in "${sources[@]}"; do
    $cache "$compiler" -std=gnu++17 -O2 -Wall -Wextra -Werror -Wno-psabi \
      -ffunction-sections -isystem "$eigen" -c "$source" \
      -o "$work/$(basename "$source" .cpp).o"
  done
  "$compiler" "$work"/*.o -Wl,--gc-sections "$@" -o "$work/$program"
}

# No test can reach every spill of a wide vector, so the code is read too.
check_unaligned() {
  x86_64-w64-mingw32-objdump -d "$work/tests.exe" > "$work/code"
  grep -q ymm "$work/code"
  if grep -E 'vmov(ap[sd]|dqa|nt).*[yz]mm' "$work/code" | grep -F '('; then
    echo "These moves need an alignment that Windows does not give."
    return 1
  fi
}

for platform in "${@:-native}"; do
  echo "== $platform"
  case $platform in
    native)
      build g++ tests
      "$work/tests"
      ;;
    windows)
      # This linker misses the callees of dropped functions too. The other
      # platforms' links show that no test reaches one.
      build x86_64-w64-mingw32-g++-posix tests.exe -static \
        -Wl,--noinhibit-exec 2> >(grep -v 'undefined reference' >&2)
      check_unaligned
      wine "$work/tests.exe"
      wineserver --wait
      ;;
    aarch64)
      build aarch64-linux-gnu-g++ tests -static
      qemu-aarch64 "$work/tests"
      ;;
    *)
      echo "There is no platform \"$platform\"."
      exit 2
      ;;
  esac
done
