"""A stand-in for sbatch, squeue, scontrol and scancel: `fake_slurm.py FOLDER PROGRAM ARGUMENTS`.

FOLDER/state.json holds the cluster's settings and its queue. No job runs by itself: a test ends one
by taking it off the queue. The messages and the filters are those of Slurm 22.05.
"""

import json
import os
import shlex
import sys
from pathlib import Path

POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


def sbatch(state, arguments):
    options = {}
    for line in Path(arguments[-1]).read_text().splitlines():
        if line.startswith("#SBATCH"):
            name, _, value = shlex.split(line)[1].removeprefix("--").partition("=")
            options[name] = value
    # The environment wins over the script.
    for name in ("partition", "qos"):
        if f"SBATCH_{name.upper()}" in os.environ:
            options[name] = os.environ[f"SBATCH_{name.upper()}"]

    array = str(100 + len(state["submitted"]))
    jobs = [array]
    if "array" in options:
        last = int(options["array"].partition("%")[0].partition("-")[2])
        jobs = [f"{array}_{task}" for task in range(last + 1)]
    failed = "sbatch: error: Batch job submission failed:"
    if state["refusal"]:
        return f"{failed} {state['refusal']}"
    if "array" in options and len(jobs) > state["array_size"]:
        return f"{failed} Invalid job array specification"
    if len(state["queue"]) + len(jobs) > state["submit_limit"]:
        return f"sbatch: error: QOSMaxSubmitJobPerUserLimit\n{failed} {POLICY}"
    state["queue"] += jobs
    state["submitted"].append({"options": options, "size": len(jobs)})
    print(f"Submitted batch job {array}")
    return None


def squeue(state, arguments):
    if state["outage"]:
        state["outage"] -= 1
        return "slurm_load_jobs error: Unable to contact slurm controller (connect failure)"
    # Our jobs are on a hidden partition, and so only listed by id.
    asked = [word.partition("=")[2] for word in arguments if word.startswith("--jobs=")]
    arrays = asked[0].split(",") if asked else []
    jobs = [job for job in state["queue"] if job.partition("_")[0] in arrays]
    if len(arrays) == 1 and not jobs:
        return "slurm_load_jobs error: Invalid job id specified"
    if "SQUEUE_STATES" not in os.environ:
        print("\n".join(jobs))
    return None


def scontrol(state, arguments):
    if not state["shows_config"]:
        return "slurm_load_ctl_conf error: Access/permission denied"
    print(f"MaxArraySize            = {state['array_size']}\nMaxJobCount             = 10000")
    return None


def scancel(state, arguments):
    state["queue"] = [job for job in state["queue"] if job not in arguments]


if __name__ == "__main__":
    folder, program, *words = sys.argv[1:]
    path = Path(folder) / "state.json"
    cluster = json.loads(path.read_text())
    complaint = globals()[program](cluster, words)
    path.write_text(json.dumps(cluster))
    sys.exit(complaint)
