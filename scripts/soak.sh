#!/usr/bin/env bash
# make soak: a million reads against rebuilds and DDL.
source "$(dirname "$0")/common.sh"

scripts/install-packages.sh build test
install_privately
use_python_tools
pytest -q -s tests/soak.py
