#!/usr/bin/env bash
# Installs the tools with which tests/namespaces.py makes several hosts of one machine.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
source scripts/system.sh

PATH=$PATH:/usr/sbin:/sbin
missing=()
command -v ip >/dev/null && command -v tc >/dev/null || missing+=(iproute2)
command -v nsenter >/dev/null && command -v unshare >/dev/null || missing+=(util-linux)
command -v hostname >/dev/null || missing+=(hostname)
((${#missing[@]} > 0)) || exit 0

if ! apt_install --no-install-recommends "${missing[@]}"; then
    say "the tests on several hosts need these packages: ${missing[*]}. Install them, then run it again."
    exit 1
fi
