"""A real SLURM with one node, in network, host name and process namespaces of its own."""

import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from processes import RCD, Process, is_alive, wait_until

PROGRAMS = ["ip", "nsenter", "munged", "slurmctld", "slurmd", "sbatch", "scancel", "scontrol", "squeue"]

_CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
# Jobs start and end at once, and are remembered.
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=2
MinJobAge=86400
# The node may claim more than the machine has.
SlurmdParameters=config_overrides
NodeName=localhost CPUs=16 RealMemory=256000
PartitionName=normal Nodes=localhost Default=YES
"""

# The shell is the namespace's first process, so all others die with it. It ends when its input is closed,
# which happens even if the tests are killed.
_BOOT = """
set -e
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # With only 127.0.0.1, getaddrinfo takes it that there is no IPv4.
echo localhost > /proc/sys/kernel/hostname
munged --force --key-file="$PWD/munge.key" --socket="$PWD/munge.socket" --pid-file="$PWD/munge.pid" \
    --seed-file="$PWD/munge.seed" --log-file="$PWD/munge.log"
slurmctld -D &
slurmd -D &
echo booted
read
"""


def missing_programs():
    return [name for name in PROGRAMS if not shutil.which(name)]


class Slurm:
    """Process ids mean something else inside. All those that this class returns are valid outside."""

    def __enter__(self):
        self._temporary = TemporaryDirectory(prefix="slurm-")  # A socket's path must be short.
        folder = Path(self._temporary.name)
        (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder))
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        self._env = {"SLURM_CONF": str(folder / "slurm.conf"), "DASK_TEMPORARY_DIRECTORY": str(folder)}
        self._commands, self._earlier = [], set()
        unshare = ["unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child"]
        self._unshare = Process(
            [*unshare, "bash", "-c", _BOOT],
            folder / "slurm.log",
            self._env,
            cwd=folder,
            stdin=subprocess.PIPE,
        )
        try:
            self._unshare.wait_to_say("booted")
            (self._init,) = self._unshare.children()
            self._unshare.wait_for(
                lambda: "State=IDLE " in self.call("scontrol", "show", "node", check=False)
            )
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        try:
            self._unshare.stdin.close()
            wait_until(lambda: self._unshare.poll() is not None)
        finally:
            self._unshare.destroy()
            self._temporary.cleanup()

    def _enter(self):
        return [
            "nsenter",
            f"--target={self._init.pid}",
            "--net",
            "--uts",
            "--pid",
            "--mount",
            f"--wd={Path.cwd()}",
        ]

    def call(self, *words, check=True):
        """Runs a short command inside, and returns its output."""
        command, env = [*self._enter(), *words], os.environ | self._env
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
        assert not (check and done.returncode), done.stderr
        return done.stdout

    def rcd(self, launcher, *words, env=None):
        """Starts `rcd` inside. Its jobs inherit its environment."""
        self._commands.append(launcher.start(*self._enter(), *RCD, *words, env=self._env | (env or {})))
        return self._commands[-1]

    def send_signal(self, command, number):
        """`command` is nsenter, which passes on its child's exit status, but passes no signal to it."""
        (child,) = command.wait_for(command.children)
        child.send_signal(number)

    def jobs(self):
        """The state of each job that was submitted since the last `clear`, by id, oldest first."""
        lines = self.call("squeue", "--noheader", "--states=all", "--sort=i", "--format=%i %T").splitlines()
        return {job: state for job, state in map(str.split, lines) if job not in self._earlier}

    def live_jobs(self):
        """Those that wait, run or are being ended."""
        return self.call("squeue", "--noheader", "--sort=i", "--format=%i").split()

    def script(self, job):
        return self.call("scontrol", "write", "batch_script", job, "-")

    def detached(self):
        """The processes that have outlived their parents, apart from SLURM's own."""
        found = []
        for process in self._init.children():
            with suppress(psutil.NoSuchProcess):
                if is_alive(process) and not process.name().startswith(("munged", "slurm")):
                    found.append(process)
        return found

    def clear(self):
        """Ends all that a test has left, and forgets its jobs."""
        while self._commands:
            # nsenter must live to reap its child, or the namespace may never end.
            if (command := self._commands.pop()).poll() is None:
                _kill(command.children())
                command.wait()

        def is_clear():
            _kill(self.detached())
            if jobs := self.live_jobs():
                self.call("scancel", *jobs, check=False)
            return not jobs and not self.detached()

        wait_until(is_clear)
        self._earlier.update(self.jobs())


def _kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
