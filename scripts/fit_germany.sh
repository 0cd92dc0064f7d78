#!/usr/bin/env bash
# Fit examples/germany-backcast.toml, within physical bounds: scripts/fit_germany.sh HOURS.csv PLANTS.csv [OPTION...]
set -euo pipefail

marketmodel fit "$(dirname "$0")/../examples/germany-backcast.toml" --set "hours.file=$1" --set "fleet.file=$2" \
    --vary fleet.availability.january=0.7:0.95 \
    --vary fleet.availability.july=0.55:0.9 \
    --vary fleet.must_run=0.1:0.7 \
    --vary fleet.must_run_discount=10:150 \
    --vary demand.slope=50:2500 \
    --vary demand.level.offset=-10000:10000 \
    --vary "fleet.fuels.hard coal.must_run=0:0.5" \
    --vary "fleet.fuels.hard coal.must_run_discount=5:80" \
    --vary "fleet.fuels.hard coal.price.offset=0:4" \
    --vary "fleet.fuels.natural gas.availability=0.2:0.95" \
    "${@:3}"
