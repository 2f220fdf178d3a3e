# Makes the .deb, and tries every way to install. Sourced by ./dev.

make_deb() {
    install_packages build deb
    compile "$build/deb" -DCMAKE_INSTALL_PREFIX=/usr
    (cd "$build/deb" && cpack >&2)
    ls "$build"/deb/*.deb
}

# tests/install/run.sh does the work, as root, in namespaces from which no change escapes.
test_install() {
    install_packages build test deb
    git diff --quiet HEAD || say "this tests the last commit, without your changes since"
    compile "$build" # fills ccache, which the test can only read
    local as_root=()
    ((EUID == 0)) || as_root=(sudo)
    scratch=$(mktemp -d /tmp/dpasync-install.XXXXXX)
    trap 'rm -rf "$scratch"' EXIT
    git -c advice.detachedHead=false clone -q "file://$root" "$scratch/clone"
    mkdir -p "$(ccache -k cache_dir)"
    # A new user's environment, plus what ccache needs to hit: its settings, and the locale.
    local name environment=(
        PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
        CMAKE_GENERATOR="${CMAKE_GENERATOR:-Unix Makefiles}" CMAKE_BUILD_PARALLEL_LEVEL="$jobs"
        CCACHE_DIR="$(ccache -k cache_dir)" CCACHE_BASEDIR="$(ccache -k base_dir)"
        CCACHE_SLOPPINESS="$(ccache -k sloppiness)"
    )
    for name in LANG LC_ALL LC_CTYPE LC_MESSAGES; do
        [[ ! -v $name ]] || environment+=("$name=${!name}")
    done
    "${as_root[@]}" unshare --mount --net --pid --fork --kill-child --mount-proc \
        env -i "${environment[@]}" \
        bash "$scratch/clone/tests/install/run.sh" "$scratch" "$root"
}
