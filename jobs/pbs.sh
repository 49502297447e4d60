#!/bin/bash
# One run under PBS, over as many jobs as it needs:
#
#     qsub -v INPUT=benzene.in pbs.sh
#
# To stop it at a checkpoint, make a file benzene.stop beside the results, or benzene.requeue to go
# on in a new job. Do not use qsig: it kills the login shell that runs this script, and so the job.
#
# Set the resources here and not on qsub's command line: the next job reads only this file.
#PBS -N pwtd
#PBS -S /bin/bash
#PBS -l select=1:ncpus=2:mpiprocs=2
#PBS -l walltime=12:00:00
#PBS -j oe
#PBS -V
set -u

# Load your MPI module and activate pwtd's environment here, unless qsub passes them on.
launcher=${PWTD_LAUNCHER:-mpirun}
walltime=${PWTD_WALLTIME:-11.9 h}  # a little less than the job's own, above

: "${INPUT:?give it with qsub -v}"
script=$(realpath -- "$0")
cd -- "$PBS_O_WORKDIR" || exit 1
name=$(basename -- "$INPUT")
stop=${name%.*}.stop requeue=${name%.*}.requeue
if [[ -e $stop ]]; then
    echo "$stop is there, so the run does not go on: delete it, and submit again" >&2
    exit 75
fi
rm -f -- "$requeue"

# Open MPI's mpirun answers SIGTERM by killing its ranks, but every launcher passes SIGUSR1 on.
# So the launcher starts with SIGTERM blocked, and gets SIGUSR1 in its place.
shield='import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
os.execvp(sys.argv[1], sys.argv[1:])'
cancelled= run=
trap 'cancelled=yes; kill -USR1 $run 2> /dev/null' TERM
trap 'kill -USR1 $run 2> /dev/null' USR1

python -c "$shield" $launcher -n "$(wc -l < "$PBS_NODEFILE")" \
    python -m pwtd "$INPUT" --restart --set "output.walltime=$walltime" &
run=$!
while sleep 1 && kill -0 $run; do
    if [[ -e $stop || -e $requeue ]]; then
        kill -USR1 $run
        break
    fi
done &> /dev/null &
while kill -0 $run 2> /dev/null; do wait $run; done  # a signal ends a wait early
wait $run
status=$?

if [[ $status == 75 && -z $cancelled && ! -e $stop ]]; then
    qsub -v INPUT "$script"
    exit
fi
exit $status
