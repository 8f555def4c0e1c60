#!/usr/bin/env bash
# Tries the manual's Slurm recipe on a real Slurm of one node. A worker's job is
# cancelled, the master reaches its time limit, and a second master resumes.
# Slurm runs in a network namespace that has only the loopback device.
# Usage, as root, with radisr and mirai installed: bash tools/test-slurm.sh
# On Debian it needs slurmctld, slurmd, slurm-client and munge.
set -euo pipefail
if [ "${1:-}" != inside ]; then exec unshare --net --uts bash "$0" inside; fi
ip link set lo up
# With no address but 127.0.0.1, Slurm's look-ups find no IPv4 at all.
ip address add 127.0.0.2/8 dev lo
hostname localhost
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
export SLURM_CONF=$work/slurm.conf

daemons=()
queue_is_empty() { [ -z "$(squeue --noheader)" ]; }
finish() {
  local status=$?
  set +e
  if [ $status != 0 ]; then tail -n 20 ./*.log; fi
  scancel --user=root && await queue_is_empty
  kill "${daemons[@]}"
  wait
  rm -rf "$work"
  exit $status
}
trap finish EXIT

await() {
  local deadline=$((SECONDS + 200))
  while [ $SECONDS -lt $deadline ]; do
    if "$@" 2> /dev/null; then return 0; fi
    sleep 1
  done
  echo "Gave up waiting for: $*"
  return 1
}

cat > slurm.conf <<END
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=3
PartitionName=all Nodes=localhost Default=YES
END
mungekey --create --keyfile=munge.key
munged --foreground --force --socket="$work/munge.socket" \
  --key-file="$work/munge.key" --pid-file="$work/munged.pid" \
  --seed-file="$work/munge.seed" &> munged.log &
daemons+=($!)
await test -S munge.socket
slurmctld -D &> slurmctld.log &
daemons+=($!)
slurmd -D -N localhost &> slurmd.log &
daemons+=($!)

cat > master.R <<'END'
library(radisr)
source(system.file("recipes", "slurm.R", package = "radisr"))
model <- function(x) {
  if (Sys.getenv("SLURM_JOB_NAME") == "worker") {
    Sys.sleep(as.numeric(Sys.getenv("PAUSE")))
    cat(paste0(toString(c(Sys.getenv("SLURM_JOB_ID"), x)), "\n"),
      file = "runs", append = TRUE
    )
  }
  -sum(x^2) / 2 - x[[1]]^4
}
fit <- function(...) {
  radis(
    model, c(-5, -5), 5,
    max_evals = 200, tol = 0, batch_size = 2, threads = 1, seed = 1, ...
  )
}
workers <- slurm_workers(
  2, "#SBATCH --job-name=worker --time=10 --output=worker-%j.log",
  url = "tls+tcp://127.0.0.1:0"
)
shared <- fit(workers = workers, checkpoint = "run.rds")
parallel::stopCluster(workers)
runs <- read.csv("runs", header = FALSE)
print(table(job = runs[[1]]))
repeated <- sum(duplicated(runs[-1]))
cat("Model runs:", shared$n_evals, "and repeated:", repeated, "\n")
stopifnot(identical(shared$draws, fit()$draws), repeated <= 2)
END

master() {
  PAUSE=$1 sbatch --parsable --time="$2" --output=master-%j.log \
    --wrap="Rscript master.R"
}
runs() { wc -l < runs; }
has_runs() { [ "$(runs)" -ge "$1" ]; }
has_state() { scontrol show job "$1" | grep -qE "JobState=($2)"; }
two_have_run() { [ "$(cut -d, -f1 runs | sort -u | wc -l)" = 2 ]; }

await sinfo > /dev/null
first=$(master 1 1)
await two_have_run
scancel "$(head -n 1 runs | cut -d, -f1)"
echo "A worker's job was cancelled after $(runs) model runs."
await has_runs $(($(runs) + 5))
await has_state "$first" TIMEOUT
echo "The master reached its time limit after $(runs)."
await queue_is_empty

second=$(master 0 10)
await has_state "$second" 'COMPLETED|FAILED'
cat "master-$second.log"
has_state "$second" COMPLETED
await queue_is_empty
echo "The second master gave the fit of an unbroken run, and no job is left."
