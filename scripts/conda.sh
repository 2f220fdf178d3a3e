# Builds and tests against conda-forge's GNU Radio, UHD, VOLK and compilers. Sourced by ./dev.

conda_packages=(
    'python>=3.11' gnuradio-core gnuradio-grc gnuradio-qtgui gnuradio-uhd
    'qwt=6.3.0=*_0' # Later builds link Qt 6, and GNU Radio's widgets are Qt 5.
    c-compiler cxx-compiler cmake ninja pkg-config pybind11 fftw gmp libboost-devel libsodium
    matplotlib-base numpy pyyaml rich scipy tqdm
    cmocka hypothesis jsonschema pytest pytest-timeout pytest-xdist
)

# test_conda [PYTEST ARGUMENT...]
test_conda() {
    local prefix=${XDG_CACHE_HOME:-$HOME/.cache}/gr-dpasync/conda
    install_packages test
    if [[ $(cat "$prefix/asked-for" 2>/dev/null) != "${conda_packages[*]}" ]]; then
        rm -rf "$prefix" "$build/conda"
        conda_create "$prefix" "${conda_packages[@]}"
        echo "${conda_packages[*]}" >"$prefix/asked-for"
    fi
    export PATH=$prefix/bin:$PATH CONDA_PREFIX=$prefix CC=$prefix/bin/gcc CXX=$prefix/bin/g++
    export PKG_CONFIG_LIBDIR=$prefix/lib/pkgconfig PYTHONNOUSERSITE=1
    say "GNU Radio $(gnuradio-config-info --version), UHD $(pkg-config --modversion uhd)," \
        "VOLK $(pkg-config --modversion volk), $(python --version), GCC $("$CC" -dumpfullversion)"
    build=$build/conda
    compile "$build" -DDPASYNC_TESTS=ON -DCMAKE_PREFIX_PATH="$prefix"
    (($#)) || ctest --output-on-failure --no-tests=error -j "$jobs" --test-dir "$build"
    run_python -m pytest -q -n "$jobs" "$@"
}
