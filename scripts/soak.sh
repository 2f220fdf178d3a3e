# The whole fault campaign: see docs/faults.md. Sourced by ./dev.

soak_scenarios() { run_python tests/python/scenarios.py 1 20; }
soak_mixes() { "$build/tests/test_fault_mixes" 1 1000; }
soak_hour() { "$build/tests/test_endurance" 3600; }

# soak [PART...]: every part, or those named. A part that fails does not stop the next.
soak() {
    local parts=("$@") part failed=()
    ((${#parts[@]})) || parts=(scenarios mixes hour)
    for part in "${parts[@]}"; do
        [[ $(type -t "soak_$part") == function ]] ||
            die "soak has the parts scenarios, mixes and hour, not '$part'"
    done
    build_for_tests
    for part in "${parts[@]}"; do
        say "soak: $part"
        "soak_$part" || failed+=("$part")
    done
    ((${#failed[@]} == 0)) || {
        say "soak failed in: ${failed[*]}"
        exit 1
    }
}
