# Installs a clone in each documented way, uses it as a new user would, and removes it again.
# ./dev test-install starts this in new namespaces. run.sh SCRATCH CHECKOUT
set -euo pipefail
((BASHPID == 1)) || { echo "run this through ./dev test-install" >&2; exit 2; }
scratch=$1 checkout=$2
checks=$scratch/clone/tests/install
private=$scratch/private

step() { echo "install: [$SECONDS s] $*" >&2; }
fail() {
    echo "install: FAILED: $*" >&2
    exit 1
}
quietly() { "$@" >"$private/log" 2>&1 || fail "$*"$'\n'"$(cat "$private/log")"; }

# Writes to the folder land in changes/FOLDER, and vanish with the namespace.
overlay() {
    mkdir -p "$private/changes$1" "$private/work$1"
    mount -t overlay overlay -o "lowerdir=$1,upperdir=$private/changes$1,workdir=$private/work$1" "$1"
}

# The clone takes the checkout's path, so that ccache can reuse what ./dev build compiled.
enter_private_system() {
    mkdir "$private"
    mount -t tmpfs tmpfs "$private"
    for folder in /usr /etc /var /opt "$CCACHE_DIR"; do overlay "$folder"; done
    mount -t tmpfs tmpfs /run
    mount -t tmpfs tmpfs /dev/shm
    ip link set lo up
    export HOME=$private/home TMPDIR=$private/tmp
    mkdir "$HOME" "$TMPDIR"
    cp -r "$scratch/clone" "$private/source"
    mount --bind "$private/source" "$checkout"
    cd "$HOME"
}

# build FOLDER [CMAKE OPTION...]
build() {
    quietly cmake -S "$checkout" -B "$checkout/$1" "${@:2}" \
        -DCMAKE_C_COMPILER_LAUNCHER=ccache -DCMAKE_CXX_COMPILER_LAUNCHER=ccache
    quietly cmake --build "$checkout/$1"
}
make_target() { quietly cmake --build "$checkout/$1" --target "$2"; }

# Runs a check in an empty folder, with the source and the build tree gone.
as_user() {
    mount -t tmpfs tmpfs "$checkout"
    cd "$(mktemp -d)"
    "$@"
    cd "$HOME"
    umount "$checkout"
}

# check_c_library EXAMPLE [PREFIX THAT TOOLS DO NOT SEARCH]
check_c_library() {
    local search=${2:+$2/lib/pkgconfig} flags
    # pkg-config escapes spaces for a shell to read.
    flags=$(PKG_CONFIG_PATH=$search pkg-config --cflags --libs dpasync)
    eval "flags=($flags)"
    quietly cc -std=c11 -Wall -Wextra -Werror "$1/two_nodes.c" "${flags[@]}" -o by_pkg_config
    LD_LIBRARY_PATH=${2:+$2/lib} quietly ./by_pkg_config
    quietly cmake -S "$1" -B by_cmake -DCMAKE_PREFIX_PATH="${2:-}"
    quietly cmake --build by_cmake
    quietly by_cmake/two_nodes
    PKG_CONFIG_PATH=$search quietly pkg-config --exists --print-errors dpasync-sim
}

# check_module PREFIX [WHAT TO PUT BEFORE PYTHON AND GRCC...]
check_module() {
    local dpasync=$1/bin/dpasync
    quietly "$dpasync" examples
    quietly "$dpasync" run examples/two_nodes.yml --seconds 0.2
    quietly "${@:2}" /usr/bin/python3 "$checks/construct_block.py" "$1"
    quietly "${@:2}" grcc -o . examples/four_array_nodes.grc
    quietly env -C examples "${@:2}" /usr/bin/python3 ../four_array_nodes.py </dev/null
    grep -q "phase error" "$private/log" || fail "the GRC example printed no score"
}

check_virtual_radio() {
    quietly "$@" /usr/bin/python3 -c "from gnuradio import uhd
radio = uhd.usrp_source('type=virtual', uhd.stream_args('fc32', channels=[0]))
assert 'virtual' in radio.get_usrp_info()['mboard_id']"
}

check_local_install() {
    check_module /usr/local
    check_virtual_radio dpasync-env
    quietly dpasync run examples/virtual_usrps.yml --seconds 0.2
    check_c_library examples/c
}

check_deb() {
    check_module /usr
    check_virtual_radio
    check_c_library examples/c
    quietly /usr/bin/python3 "$checks/check_depends.py"
}

check_prefix() {
    check_module "$1" "$1/bin/dpasync-env"
    ln -s "$1/bin/dpasync" linked
    quietly ./linked run examples/virtual_usrps.yml --seconds 0.2
}

# Python may cache other packages' bytecode as it goes. Folders such as lib/pkgconfig are shared.
check_nothing_left() {
    local left
    left=$(cd "$private/changes" && find usr opt \
        \( -path '*dpasync*' -o ! -type d ! -name '*.pyc' \) -print)
    [[ -z $left ]] || fail "left behind:"$'\n'"$left"
}

! command -v dpasync || fail "that installed copy would hide what this tests; remove it first"
enter_private_system
ccache --zero-stats >/dev/null

step "the C library alone, with no C++ compiler"
build build-c -DDPASYNC_GNURADIO=OFF -DCMAKE_CXX_COMPILER=/bin/false -DCMAKE_INSTALL_PREFIX=/opt/c
make_target build-c install
needed=$(readelf -d /opt/c/lib/libdpasync.so)
[[ $needed == *SONAME*libdpasync.so.[0-9]* && $needed != *gnuradio* ]] || fail "$needed"
as_user check_c_library "$scratch/clone/examples/c" /opt/c
make_target build-c uninstall
check_nothing_left

step "make install, to /usr/local"
build build
make_target build install
ldconfig # for the example built by pkg-config, which has no RPATH
as_user check_local_install
make_target build uninstall
check_nothing_left

step "the .deb"
build build -DCMAKE_INSTALL_PREFIX=/usr
quietly env -C "$checkout/build" cpack
quietly dpkg --install "$checkout"/build/gr-dpasync_*.deb
as_user check_deb

step "make install, to another prefix, beside the .deb"
prefix="/opt/my radios"
build build -DCMAKE_INSTALL_PREFIX="$prefix"
make_target build install
as_user check_prefix "$prefix"
make_target build uninstall
quietly dpkg --purge gr-dpasync
check_nothing_left

step "passed; $(ccache --print-stats | sed -n 's/^cache_miss\t//p') files were not in ccache"
