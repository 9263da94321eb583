# shellcheck shell=bash
# What the job scripts share: starting the ranks, passing the warning signal on, and requeueing.

trap 'asked_to_stop=1' USR1 # module commands can take a while
set +eu # module commands are seldom written for these
# shellcheck source=jobs/site.sh
source "$PRSAV_ROOT/jobs/site.sh"
set -eu

readonly STOPPED_EARLY=75 BAD_INPUT=2 SOLUTION_FAILED=3
: "${asked_to_stop:=0}"
threads=${SLURM_CPUS_PER_TASK:-1}
: "${SLURM_NTASKS:=$((SLURM_JOB_NUM_NODES * ${SLURM_NTASKS_PER_NODE:-1}))}"

say() { echo "$(date '+%F %T') job $SLURM_JOB_ID: $*"; }

# Sets the array 'launcher' to the command that starts some number of ranks, on as few nodes as hold them.
set_launcher() {
    local ranks=$1 options
    local per_node=$(((SLURM_NTASKS + SLURM_JOB_NUM_NODES - 1) / SLURM_JOB_NUM_NODES))
    local nodes=$(((ranks + per_node - 1) / per_node))
    read -ra options <<<"$PRSAV_LAUNCHER_OPTIONS"
    if [[ $PRSAV_LAUNCHER == *srun ]]; then
        ((ranks < SLURM_NTASKS)) || nodes=$SLURM_JOB_NUM_NODES
        launcher=("$PRSAV_LAUNCHER" --kill-on-bad-exit=1 --ntasks="$ranks" --nodes="$nodes" --cpus-per-task="$threads")
    else
        launcher=("$PRSAV_LAUNCHER" -n "$ranks")
    fi
    launcher+=(${options[@]+"${options[@]}"})
}

# prsav stops in time by SLURM_JOB_END_TIME, which Slurm sets only from version 23.02.
export_end_time() {
    local end
    [[ -z ${SLURM_JOB_END_TIME:-} ]] || return 0
    end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs="$(own_id)" --format=%e) || return 0
    if [[ $end =~ ^[0-9]+$ ]]; then export SLURM_JOB_END_TIME=$end; fi
}

# One task of an array shares its plain id with the whole array.
own_id() {
    if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
        echo "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    else
        echo "$SLURM_JOB_ID"
    fi
}

stop_ranks() {
    asked_to_stop=1
    [[ -z $child ]] || kill -USR1 "$child" 2>/dev/null || true
}

# Slurm's warning comes a fixed time before the limit, which in a short job is at once.
heed_warning() {
    if ((${SLURM_JOB_END_TIME:-0} - $(date +%s) > SECONDS)); then
        say "Slurm's warning is too early for so short a job; prsav will stop by its own clock"
    else
        stop_ranks
    fi
}

# Runs a command, and sets 'status' to its exit status. Slurm's signals reach only this shell, and a shell
# runs its traps only between commands or in 'wait'. So the command goes in the background.
run_passing_signals() {
    local interrupted=1
    child='' status=$STOPPED_EARLY
    trap 'interrupted=1; stop_ranks' USR1
    trap 'interrupted=1; heed_warning' URG
    # scancel, or pre-emption: give the ranks what time there is, but leave any requeueing to Slurm.
    trap 'interrupted=1; cancelled=1' TERM
    ((!asked_to_stop)) || return 0
    "$@" &
    child=$!
    ((!asked_to_stop)) || stop_ranks
    while ((interrupted)); do
        interrupted=0 status=0
        wait "$child" || status=$?
    done
    child=''
    # A launcher or a rank that has only just started dies of the signal, with no work to lose.
    if ((asked_to_stop && status != 0 && status != BAD_INPUT && status != SOLUTION_FAILED)); then
        status=$STOPPED_EARLY
    fi
}

# Open MPI 5's mpirun can end with status 0 after it has lost a node. So rank 0, which mpirun puts on this node,
# writes a receipt when the run is finished.
ask_for_receipt() {
    unset PRSAV_RECEIPT
    if [[ $PRSAV_LAUNCHER != *srun ]] && PRSAV_RECEIPT=$(mktemp); then export PRSAV_RECEIPT; fi
}

check_receipt() {
    [[ -n ${PRSAV_RECEIPT:-} ]] || return 0
    if ((status == 0)) && [[ ! -s $PRSAV_RECEIPT ]]; then
        say "$PRSAV_LAUNCHER reports success, but the run did not finish. Submit it again to go on."
        status=1
    fi
    rm -f "$PRSAV_RECEIPT"
}

# Takes the arguments of 'prsav run'. Requeues this job if the run stopped early, and exits with its status.
run_until_finished() {
    local argument status cancelled=0 requeues=${SLURM_RESTART_COUNT:-0}
    for argument; do
        if [[ $argument == --overwrite ]]; then
            say "--overwrite would wipe the run at every requeue. Delete the old folder, or choose another --out."
            exit 2
        fi
    done
    export_end_time
    set_launcher "$SLURM_NTASKS"
    say "starting on $SLURM_NTASKS ranks, after $requeues requeues"
    ask_for_receipt
    run_passing_signals "${launcher[@]}" "$PRSAV_VENV/bin/prsav" run --threads "$threads" "$@"
    check_receipt
    if ((status != STOPPED_EARLY)); then
        say "ended with status $status"
    elif ((cancelled)); then
        say "cancelled. Submit it again to go on."
    elif ((requeues >= PRSAV_MAX_REQUEUES)); then
        say "unfinished, but at the cap of $PRSAV_MAX_REQUEUES requeues. Submit it again to go on."
    else
        say "stopped early; requeueing"
        scontrol requeue "$(own_id)" || say "Slurm refused to requeue it. Submit it again to go on."
    fi
    exit "$status"
}
