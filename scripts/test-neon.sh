#!/usr/bin/env bash
# make test-neon: the kernel suite, cross-compiled for 64-bit Arm and run under qemu.
source "$(dirname "$0")/common.sh"

scripts/install-packages.sh neon
build_programs neon kernels
qemu-aarch64 -L /usr/aarch64-linux-gnu build/neon/kernels
