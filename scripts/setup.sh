# Installs what a step of ./dev needs. Sourced by ./dev.

# install_packages STEP...: the Debian packages that scripts/packages.txt lists for those steps.
install_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "this is not Debian, so nothing is installed; scripts/packages.txt lists what is needed"
        return
    fi
    local name step missing=() as_root=()
    while read -r name step; do
        [[ $name != \#* && " $* " == *" $step "* ]] || continue
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$name" 2>/dev/null) == installed* ]] ||
            missing+=("$name")
    done <"$root/scripts/packages.txt"
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    say "installing with ${as_root[*]:+sudo }apt-get: ${missing[*]}"
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# conda_create PREFIX PACKAGE...: a conda-forge environment, by whichever client is here.
conda_create() {
    local prefix=$1 client log
    shift
    for client in micromamba mamba conda; do
        command -v "$client" >/dev/null || continue
        say "installing from conda-forge into $prefix: $*"
        log=$("$client" create -y -p "$prefix" --override-channels -c conda-forge "$@" 2>&1) ||
            die "$client failed:"$'\n'"$log"
        return
    done
    die "$* comes from conda-forge: install micromamba, mamba or conda first"
}

# Debian 12 has no ruff.
find_ruff() {
    local prefix=${XDG_CACHE_HOME:-$HOME/.cache}/gr-dpasync/ruff
    command -v ruff && return
    [[ -x $prefix/bin/ruff ]] || conda_create "$prefix" ruff
    echo "$prefix/bin/ruff"
}
