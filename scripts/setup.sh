# shellcheck shell=bash
# Sourced by the scripts that set a machine up: installs what is missing, and builds.

source_dir=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
PATH=$PATH:/usr/sbin:/sbin

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# install_packages GROUP...: those groups of packages.txt, through sudo unless this is root.
install_packages() {
    local group names name missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian or Ubuntu: scripts/packages.txt lists what must be installed." >&2
        return
    fi
    while read -r group names; do
        [[ " $* " == *" $group "* ]] || continue
        for name in $names; do
            [[ $(dpkg-query -Wf '${db:Status-Status}\n' "$name" 2>/dev/null) =~ (^|$'\n')installed ]] ||
                missing+=("$name")
        done
    done <"$source_dir/scripts/packages.txt"
    ((${#missing[@]})) || return 0

    echo "Installing ${missing[*]}"
    ((EUID == 0)) || as_root=(sudo)
    if ! "${as_root[@]}" apt-get update -qq ||
        ! "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y \
            -o DPkg::Lock::Timeout=300 --no-install-recommends "${missing[@]}" >/dev/null; then
        die "could not install packages. As root, run: apt-get install ${missing[*]}"
    fi
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) || {
        grep -v '^\[[0-9]*/[0-9]*\] ' <<<"$output" >&2 || true
        die "failed: $*"
    }
}

# configure DIR [MESON_OPTION...]
configure() {
    local again=()
    [[ ! -f $1/build.ninja ]] || again=(--reconfigure)
    quietly meson setup "${again[@]}" "${@:2}" "$1" "$source_dir"
}

# build DIR [TARGET...]
build() {
    echo "Building in $1"
    quietly ninja -C "$@"
}
