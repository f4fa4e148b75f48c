#!/usr/bin/env bash
# Install the package on the oldest Python with the oldest libraries that it allows, and on the newest with the newest.
# On each, run a small study and the monitor. The argument is uv's path: make test-pythons.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
uv=$(realpath "$1")
oldest=3.11 newest=3.15
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
UV_CACHE_DIR=$("$uv" cache dir)
export UV_CACHE_DIR

# One that is installed, or conda-forge's, or uv's own.
find_python() {
    local prefix=$work/python$1
    if "$uv" python find --system --no-project "$1" 2> /dev/null; then
        return
    elif command -v micromamba > /dev/null; then
        micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge "python=$1" >&2 && echo "$prefix/bin/python"
    else
        "$uv" python install --quiet --no-bin --install-dir "$prefix" "$1" >&2 \
            && UV_PYTHON_INSTALL_DIR=$prefix "$uv" python find --system --no-project "$1"
    fi
}

check() {
    local version=$1 resolution=$2 folder=$work/$1 python
    python=$(find_python "$version")
    echo "Python $version, $resolution libraries: installing."
    "$uv" venv --quiet --no-project --python "$python" "$folder/venv"
    "$uv" pip install --quiet --compile-bytecode --python "$folder/venv" --resolution "$resolution" "$root"
    cd "$folder"
    export PATH=$folder/venv/bin:$PATH HCWATCH_CACHE=$folder/cache XDG_CACHE_HOME=$folder/cache
    # Otherwise untouched code would count as edited, and planning would first compute every fingerprint.
    python -c 'from hcwatch.study.revisions.record import *; assert Fingerprints.read().code == code_digest()'
    hcwatch init . > /dev/null
    hcwatch run --config 'experiments={my_study: {target_arl: 100, null_trials: 100, null_horizon: 200, trials: 20}}'
    test -s results/report.html
    python -c 'import hcwatch; print(hcwatch.load().chart(procedure="hc"), hcwatch.calibrate(lambda p: -p.min(), n_streams=5, assumed_shift=1, target_arl=20, null_horizon=100))'
    hcwatch example > sensors.csv
    hcwatch monitor sensors.csv --train 500 --plot alarms.png | grep 'Alarm at row 7[01][0-9]'
    echo "Python $version, $resolution libraries: passed."
}

# Side by side, since much of each check runs on one core.
(check $oldest lowest-direct) > "$work/oldest.log" 2>&1 &
oldest_check=$!
(check $newest highest) &
newest_check=$!
status=0
wait $newest_check || status=$?
wait $oldest_check || status=$?
cat "$work/oldest.log"
exit $status
