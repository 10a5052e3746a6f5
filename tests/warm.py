"""A Python that has imported the libraries already, since that is most of a small job's time.

    def test_a_workflow(warm_python):
        subprocess.run([warm_python, "-m", "snakemake", "--cores", "1"])

Each ``-m`` command runs in a fork of one server, with the caller's directory, environment and
streams. That fork's ``sys.executable`` is the same Python, so Snakemake's jobs use it too.
triadspec itself is imported anew each time. A signal does not reach the fork, so a test that kills
a run, or that measures its memory, needs the real Python.
"""

import gc
import json
import os
import runpy
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

LIBRARIES = (
    *("astropy.coordinates", "astropy.cosmology", "astropy_healpix", "numba", "pydantic"),
    *("matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf", "scipy.signal"),
    *("hera_sim.visibilities", "matvis", "py21cmfast", "pyuvdata", "pyuvsim"),
    # All of Snakemake would have listed its plugins before a test could add one.
    *("pandas", "snakemake.persistence"),
)
_SCRIPT = """#!/bin/sh
[ "$1" = -m ] || [ "$1 $2" = "-P -m" ] || exec {python} "$@"
exec {python} -IS {module} call {home} "$@"
"""


@contextmanager
def serving():
    """The path of the executable."""
    # A socket's path must be short, which pytest's directories are not.
    with TemporaryDirectory() as home:
        words = {"python": sys.executable, "module": __file__, "home": home}
        script = Path(home, "python")
        script.write_text(_SCRIPT.format_map({k: shlex.quote(v) for k, v in words.items()}))
        script.chmod(0o755)
        command = [sys.executable, "-I", __file__, "serve", home]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as server:
            try:
                assert server.stdout.readline() == b"ready\n"
                yield str(script)
            finally:
                server.kill()


def call(home, *words):
    module, *arguments = words[words.index("-m") + 1 :]
    paths = [] if words[0] == "-P" else [str(Path.cwd())]
    paths += filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(f"{home}/socket")
        socket.send_fds(connection, [b"."], [0, 1, 2])
        request = [module, arguments, paths, str(Path.cwd()), dict(os.environ)]
        connection.sendall(json.dumps(request).encode() + b"\n")
        sys.exit(int(connection.recv(8)))


def _next_caller(home):
    """The server never returns from here. Each fork of it does, with one caller."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(f"{home}/socket")
        server.listen()
        print("ready", flush=True)
        while True:
            connection = server.accept()[0]
            if os.fork() == 0:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return connection
            connection.close()


def serve(home):
    for name in LIBRARIES:
        import_module(name)
    assert "triadspec" not in sys.modules
    gc.freeze()
    connection = _next_caller(home)
    if worker := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
        connection.sendall(str(status).encode())
        os._exit(0)
    for stream, descriptor in enumerate(socket.recv_fds(connection, 1, 3)[1]):
        os.dup2(descriptor, stream)
        os.close(descriptor)
    module, arguments, paths, directory, environment = json.loads(connection.makefile().readline())
    os.chdir(directory)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = paths
    sys.dont_write_bytecode = bool(environment.get("PYTHONDONTWRITEBYTECODE"))
    sys.executable = f"{home}/python"
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    {"call": call, "serve": serve}[sys.argv[1]](*sys.argv[2:])
