# The linters. Sourced by ./dev.

# lint [FILE...]: those files, or every file that git does not ignore.
lint() {
    local files=("$@") file ruff c=() cxx=() headers=() python_files=()
    configure "$build" -DDPASYNC_TESTS=ON
    ((${#files[@]})) || mapfile -t files < <(git ls-files --cached --others --exclude-standard)
    for file in "${files[@]}"; do
        [[ -f $file ]] || continue
        case $file in
        *.c) c+=("$file") ;;
        *.cc) cxx+=("$file") ;;
        *.h) headers+=("$file") ;;
        *.py | *.pyi) python_files+=("$file") ;;
        esac
    done
    if ((${#python_files[@]})); then
        ruff=$(find_ruff)
        say "ruff and mypy"
        "$ruff" format --check --quiet "${python_files[@]}"
        "$ruff" check --quiet "${python_files[@]}"
        "$(gnuradio_python)" -m mypy python/dpasync
        "$(gnuradio_python)" -m mypy --cache-dir=build/mypy-bench apps/bench
    fi
    if ((${#c[@]} + ${#cxx[@]} + ${#headers[@]})); then
        say "clang-format and clang-tidy"
        clang-format --dry-run --Werror "${c[@]}" "${cxx[@]}" "${headers[@]}"
        tidy "$build" --checks= "${c[@]}"
        local commands=$build
        if (($# == 0)); then
            # As they are compiled: a library at a time, which reads each header once.
            mapfile -t cxx < <(sed -n 's/^ *"file": "\(.*\.c\(c\|xx\)\)",\?$/\1/p' \
                "$build/compile_commands.json")
            ((${#cxx[@]})) || die "$build/compile_commands.json names no C++ file"
        elif ((${#cxx[@]})); then
            commands=$build/by-file
            configure "$commands" -DDPASYNC_TESTS=ON -DDPASYNC_UNITY=OFF
        fi
        # The path analyser spends minutes inside pybind11 and Boost, so it reads the C alone.
        tidy "$commands" '--checks=-clang-analyzer-*,-bugprone-suspicious-include' "${cxx[@]}"
    fi
}

# tidy BUILD_FOLDER OPTION FILE...
tidy() {
    (($# > 2)) || return 0
    mkdir -p "$1/tidy" # Clang refuses this option of GCC's
    sed 's/ -mstringop-strategy=[a-z]*//' "$1/compile_commands.json" >"$1/tidy/compile_commands.json"
    printf '%s\0' "${@:3}" |
        xargs -0 -n 1 -P "$jobs" clang-tidy -p "$1/tidy" --quiet "$2" \
            --extra-arg=-Wno-unknown-warning-option --extra-arg=-Wno-ignored-optimization-argument \
            2> >(grep -v 'warnings\? generated' >&2)
}
