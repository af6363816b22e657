"""Real PostgreSQL and PgBouncer servers on loopback: from the PATH or Debian, or those that `make test` got.

Neither will run as root, so root runs them as nobody, in a folder of their own.
"""

import contextlib
import functools
import glob
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil
import psycopg
from servers import free_port, wait_until

AS_NOBODY = {"user": "nobody", "group": pwd.getpwnam("nobody").pw_gid, "extra_groups": []} if os.getuid() == 0 else {}


@functools.cache
def folder_of(program):
    ours = Path(__file__).parent.parent / ".venv/postgres-folders"
    folders = [*(ours.read_text().splitlines() if ours.exists() else ()), *os.get_exec_path(), "/usr/sbin"]
    if not (found := shutil.which(program, path=os.pathsep.join(folders + glob.glob("/usr/lib/postgresql/*/bin")))):
        raise FileNotFoundError(f"there is no {program} on the PATH; install it, or run `make postgres`")
    return Path(found).resolve().parent


class Program(contextlib.AbstractContextManager):
    STOP = signal.SIGQUIT

    def __init__(self):
        self.folder, self.port, self._process = Path(tempfile.mkdtemp(prefix="coroband-")), free_port(), None
        self.url = f"postgresql://shop:s3cret@127.0.0.1:{self.port}/shop"
        if AS_NOBODY:
            shutil.chown(self.folder, "nobody")

    def _launch(self, *command):
        with open(self.folder / "log", "a") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, **AS_NOBODY)

    def _answers(self, url):
        assert self._process.poll() is None, (self.folder / "log").read_text()
        with contextlib.suppress(psycopg.OperationalError), psycopg.connect(url):
            return True

    def send_signal(self, number):
        """To it and to each of its sessions. It is stopped meanwhile, so that it makes no more."""
        parent = psutil.Process(self._process.pid)
        parent.suspend()
        for process in (*parent.children(recursive=True), parent):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def __exit__(self, *_):
        if self._process and self._process.poll() is None:
            self.send_signal(signal.SIGCONT)
            self._process.send_signal(self.STOP)
            self._process.wait()
        shutil.rmtree(self.folder)


class Postgres(Program):
    """The user shop owns the database shop, and is no superuser. A copy of a `primary` is its standby."""

    def __init__(self, *settings, primary=None):
        super().__init__()
        self._settings, self._primary = ["fsync=off", "shared_buffers=16MB", *settings], primary
        self.admin = f"postgresql://admin@/postgres?host={self.folder}&port={self.port}"

    def _run(self, program, *arguments):
        command = [folder_of("initdb") / program, "-D", self.folder / "data", "--no-sync", *arguments]
        subprocess.run(command, check=True, capture_output=True, cwd=self.folder, **AS_NOBODY)

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            stack.push(self.__exit__)
            if self._primary:
                self._run("pg_basebackup", "-d", self._primary.admin, "--write-recovery-conf", "--checkpoint=fast")
            else:
                self._run("initdb", "-U", "admin", "--auth-host=scram-sha-256", "--auth-local=trust", "--no-locale")
            self.start()
            for statement in (
                () if self._primary else ("CREATE USER shop PASSWORD 's3cret'", "CREATE DATABASE shop OWNER shop")
            ):
                self.sql(statement, database="postgres")
            stack.pop_all()
        return self

    def start(self):
        where = ["-D", self.folder / "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", self.folder]
        self._launch(folder_of("initdb") / "postgres", *where, *(f"--{it}" for it in self._settings))
        wait_until(lambda: self._answers(self.admin))

    def kill(self):
        """With no chance to save anything, as in a crash."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def sql(self, statement, database="shop"):
        with psycopg.connect(self.admin, dbname=database, autocommit=True) as connection:
            return cursor.fetchall() if (cursor := connection.execute(statement)).description else None


class PgBouncer(Program):
    """In transaction mode, with one server connection for all its clients."""

    STOP = signal.SIGKILL  # it has no handler for SIGQUIT, which a shell's background job ignores

    def __init__(self, server):
        super().__init__()
        (self.folder / "users").write_text('"shop" "s3cret"\n')
        (self.folder / "ini").write_text(
            f"[databases]\nshop = host=127.0.0.1 port={server.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {self.port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\n"
            "pool_mode = transaction\ndefault_pool_size = 1\nserver_reset_query_always = 1\n"
        )

    def __enter__(self):
        self._launch(folder_of("pgbouncer") / "pgbouncer", "ini")
        wait_until(lambda: self._answers(self.url))
        return self
