# shellcheck shell=bash
# Installs what is missing, or names it.

has() { command -v "$1" >/dev/null; }

fail() {
    echo "error: $*" >&2
    exit 1
}

# Each argument is FILE:PACKAGE, where FILE is a path or a program on PATH.
need() {
    local wanted missing=() as_root=()
    for wanted in "$@"; do
        [[ $wanted == /* && -e ${wanted%:*} ]] || has "${wanted%:*}" || missing+=("${wanted#*:}")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "== installing ${missing[*]}"
    {
        "${as_root[@]}" apt-get -qq update &&
            "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
                apt-get -qq -y --no-remove --no-install-recommends install "${missing[@]}"
    } || fail "install these and run it again (Debian 12's names): ${missing[*]}"
}
