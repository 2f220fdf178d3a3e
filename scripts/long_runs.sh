# The runs that are too long for CI: see docs/results.md. Sourced by ./dev.

accuracy_filter() { "$build/tests/test_estimator" && "$build/tests/test_phase_filter"; }
accuracy_lock() { "$build/tests/test_lock" --full && "$build/tests/test_late_start" --full; }
accuracy_room() { "$build/tests/test_room" --full; }
accuracy_half() { "$build/tests/test_half_duplex" --full; }
accuracy_half_radios() {
    run_python tests/python/half_duplex_radios.py 11 12 &&
        run_python -m pytest -q -s -m full tests/python/test_channels.py
}
accuracy_sparse() { "$build/tests/test_sparse" --full; }
accuracy_conditions() { "$build/tests/test_conditions" 101 20; }
accuracy_reciprocity() {
    "$build/tests/test_reciprocity" --full &&
        run_python -m pytest -q -s -m full --timeout 0 tests/python/test_aim{,_radios}.py
}
accuracy_receive() {
    run_python -m pytest -q -s -m full --timeout 0 tests/python/test_receive{,_radios}.py
}
accuracy_beam() { run_python -m pytest -q -s -m full --timeout 0 tests/python/test_beam.py; }
accuracy_oscillator() {
    run_python -m pytest -q -s -m full --timeout 0 tests/python/test_oscillator_record.py
}
accuracy_payload() {
    for duplex in full half; do
        for seed in 1 2 3 4 5; do
            run_python examples/scripts/one_against_four.py --duplex "$duplex" --seed "$seed"
        done
    done
    run_python -m pytest -q -s -m full --timeout 0 tests/python/test_payload_radios.py &&
        "$build/tests/test_packet_room" --full
}
accuracy_lab() { run_python -m pytest -q -s -m full tests/python/test_lab.py; }

soak_scenarios() { run_python tests/python/scenarios.py 1 20; }
soak_half() { run_python tests/python/scenarios.py 1 5 @half; }
soak_mixes() { "$build/tests/test_fault_mixes" 1001 1000 plain; }
soak_harsh() { "$build/tests/test_fault_mixes" 30001 10000 harsh; }
soak_arrays() { "$build/tests/test_sparse" 5001 2000; }
soak_radios() { run_python tests/python/radio_faults.py 401 420; }
soak_half_radios() { run_python tests/python/radio_faults.py 401 404 half; }
soak_stops() { run_python tests/python/radio_stops.py 60; }
soak_hour() { "$build/tests/test_endurance" 3600; }

# parts_of COMMAND: its parts are the functions above, in their order.
parts_of() { sed -n "s/^$1_\([a-z_]*\)().*/\1/p" "${BASH_SOURCE[0]}" | paste -sd ' '; }

# run_parts COMMAND [PART...]: every part, or those named. A failure does not stop the rest.
run_parts() {
    local parts=("${@:2}") part failed=() all
    all=$(parts_of "$1")
    ((${#parts[@]})) || read -ra parts <<<"$all"
    for part in "${parts[@]}"; do
        [[ $(type -t "$1_$part") == function ]] || die "$1 has the parts ${all// /, }, not '$part'"
    done
    build_for_tests
    for part in "${parts[@]}"; do
        say "$1: $part"
        "$1_$part" || failed+=("$part")
    done
    ((${#failed[@]} == 0)) || {
        say "$1 failed in: ${failed[*]}"
        exit 1
    }
}
