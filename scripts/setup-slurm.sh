#!/usr/bin/env bash
# Installs the Slurm that tests/slurm runs in a scratch folder. It leaves no service running or enabled,
# and touches no service that was installed before.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
source scripts/system.sh

PATH=$PATH:/usr/sbin:/sbin
services=() clients=()
command -v munged >/dev/null || services+=(munge)
command -v slurmctld >/dev/null || services+=(slurmctld)
command -v slurmd >/dev/null || services+=(slurmd)
command -v sbatch >/dev/null || clients+=(slurm-client)
((${#services[@]} + ${#clients[@]} > 0)) || exit 0

if ! apt_install --no-install-recommends "${services[@]}" "${clients[@]}"; then
    say "the Slurm test needs these packages: ${services[*]} ${clients[*]}. Install them, then run it again."
    exit 1
fi

# Debian starts a service as it installs it, and again at every boot.
as_root=()
((EUID == 0)) || as_root=(sudo)
for service in "${services[@]}"; do
    if [[ -d /run/systemd/system ]]; then
        "${as_root[@]}" systemctl disable --quiet --now "$service"
    elif [[ -x /etc/init.d/$service ]]; then
        "${as_root[@]}" invoke-rc.d --quiet "$service" stop >/dev/null 2>&1 || true # it may not have started
        "${as_root[@]}" update-rc.d "$service" disable
    fi
done
