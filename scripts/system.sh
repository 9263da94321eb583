# shellcheck shell=bash
# Shared by the set-up scripts.

say() { echo "prsav set-up: $*" >&2; }

# Installs Debian packages, saying so first. Fails where that is not possible or not wanted.
apt_install() {
    local as_root=()
    [[ -z ${PRSAV_NO_APT:-} ]] && command -v apt-get >/dev/null || return 1
    if ((EUID != 0)); then
        command -v sudo >/dev/null || return 1
        # Ask for a password only where someone is there to type it.
        if [[ -t 0 ]]; then as_root=(sudo); else as_root=(sudo -n); fi
    fi
    say "installing with apt: $* (set PRSAV_NO_APT=1 to forbid this)"
    "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null
}
