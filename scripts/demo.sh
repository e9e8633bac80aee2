#!/usr/bin/env bash
# make demo: approximate and exact answers side by side, on a throwaway server.
source "$(dirname "$0")/common.sh"

scripts/install-packages.sh build
echo "Building kdeaqp and loading 300,000 flights..."
install_privately
start_server
load_flights
psql -Xq -v ON_ERROR_STOP=1 -P pager=off -P footer=off -f demo/demo.sql
