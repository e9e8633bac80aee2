#!/usr/bin/env bash
# make test-gpu: the back-end suites on a real device.
source "$(dirname "$0")/common.sh"

scripts/install-packages.sh build
build_programs optimised gpu-real
build/optimised/gpu-real
