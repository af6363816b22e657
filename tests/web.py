"""A real `coroband serve` on loopback, whose every reply is checked against its own /openapi.json."""

import contextlib
import re
import socket
import subprocess
import sys
import tempfile

import jsonschema
import psutil
import requests

PHONE, DESKTOP = 360, 1050  # widths


class Served(contextlib.AbstractContextManager):
    def __init__(self, *arguments, token=None, **process):
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        command = [sys.executable, "-m", "coroband", "serve", *map(str, arguments), "--port", "0"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=self._log, text=True, **process)
        line = self.process.stdout.readline()
        assert line, self.log()
        self.url, self.session = line.split()[2], requests.Session()
        self.port = int(self.url.rpartition(":")[2])
        self.session.trust_env = False
        self.session.headers.update({"Authorization": f"Bearer {token}"} if token else {})
        self.document = self.session.get(self.url + "/openapi.json", timeout=30).json()

    def __exit__(self, *_):
        self.session.close()
        with self.process:
            self.process.terminate()
        with self._log:
            assert not re.search("Traceback|panicked", self.log()), self.log()

    def log(self):
        self._log.seek(0)
        return self._log.read()

    def __call__(self, method, path, body=None, **options):
        options = {"json": body, "timeout": 30, "allow_redirects": False} | options
        reply = self.session.request(method, self.url + path, **options)
        for template, operations in self.document["paths"].items():
            if (
                re.fullmatch(template.replace("{name}", "[^/]+"), path.partition("?")[0])
                and method.lower() in operations
            ):
                self._check(reply, operations[method.lower()]["responses"][str(reply.status_code)])
        return reply

    def _check(self, reply, described):
        if kind := reply.headers.get("Content-Type", "").partition(";")[0]:
            schema = described["content"][kind]["schema"] | {"components": self.document["components"]}
            jsonschema.Draft202012Validator(schema).validate(reply.json() if kind.endswith("json") else reply.text)

    def ok(self, method, path, body=None):
        reply = self(method, path, body)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def bandit(self, name, arms=("a", "b", "c"), **settings):
        """Makes it, and returns a function that posts to its routes."""
        self.ok("PUT", f"/v1/bandits/{name}", {"arms": arms, "missing_reward": 0, "seed": 0} | settings)
        return lambda action, **body: self.ok("POST", f"/v1/bandits/{name}/{action}", body)

    def figures(self, name, query=""):
        return self.ok("GET", f"/v1/bandits/{name}{query}")["bandits"][0]["keys"][0]

    def workers(self):
        return {
            it for it in psutil.Process(self.process.pid).children() if "spawn_main" in str(it.as_dict(["cmdline"]))
        }

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=30)
