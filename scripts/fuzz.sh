# The fuzzers in tests/fuzz. Sourced by ./dev.

# fuzz [SECONDS [NAME...]]: each fuzzer, or those named. Their corpora grow from run to run.
fuzz() {
    local seconds=${1:-60} names=("${@:2}") name folder=$build/fuzz
    [[ $seconds =~ ^[1-9][0-9]*$ ]] || die "fuzz takes a whole number of seconds, not '$seconds'"
    ((${#names[@]})) || mapfile -t names < <(basename -s .c tests/fuzz/fuzz_*.c | sed 's/^fuzz_//')
    install_packages build test fuzz
    configure "$folder" -DCMAKE_C_COMPILER=clang -DCMAKE_C_FLAGS=-fsanitize=fuzzer-no-link \
        -DDPASYNC_GNURADIO=OFF -DDPASYNC_TESTS=ON -DDPASYNC_SANITIZE=ON -DDPASYNC_FUZZ=ON
    for name in "${names[@]}"; do
        [[ -f tests/fuzz/fuzz_$name.c ]] || die "there is no tests/fuzz/fuzz_$name.c"
        cmake --build "$folder" -j "$jobs" --target "fuzz_$name" >&2
        mkdir -p "$folder/corpus/$name"
        say "fuzzing $name for $seconds s; an input that fails is kept as $folder/$name-*"
        "$folder/tests/fuzz/fuzz_$name" -max_total_time="$seconds" -max_len=2048 -timeout=10 \
            -verbosity=0 -print_final_stats=1 -artifact_prefix="$folder/$name-" \
            "$folder/corpus/$name"
    done
}
