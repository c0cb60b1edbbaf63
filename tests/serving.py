"""Starts sinemod's server in a process of its own, and asks it as a page would."""

import base64
import http.client
import io
import json
import shlex
import subprocess
import sys
import time
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import soundfile


def arguments_of(command):
    """The arguments of a command that a page shows. On Windows a backslash escapes nothing."""
    return shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)[1:]


def get(url, path="", method="GET", body=None, **headers):
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.netloc, timeout=120)) as connection:
        names = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, path if path.startswith("/") else parts.path + path, body, names)
        response = connection.getresponse()
        return response.status, response.read()


class Refused(Exception):
    pass


def ask(url, path, message=None):
    status, content = (
        get(url, path) if message is None else get(url, path, "POST", json.dumps(message))
    )
    if status != 200:
        raise Refused(f"{status} {content.decode()}")
    return json.loads(content)


class Served:
    def __init__(self, *arguments):
        command = [sys.executable, "-m", "sinemod", *map(str, arguments)]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.url = self._process.stdout.readline().split()[-1]

    def kill(self):
        self._process.kill()
        self._process.wait()
        self._process.stdout.close()

    def open(self, recording, recipe):
        number = ask(self.url, "open", {"recording": recording, "recipe": recipe})
        return Session(f"{self.url}session/{number}/")


class Session:
    def __init__(self, url):
        self.url = url
        if error := self.settled()["task"]["error"]:
            raise Refused(error)

    def settled(self):
        for _ in range(6000):
            status = ask(self.url, "status")
            if not (status["task"]["running"] or (status["export"] or {}).get("running")):
                return status
            time.sleep(0.05)
        raise AssertionError("the work never ended")

    def change(self, **change):
        return ask(self.url, "change", change)

    def export(self, **order):
        ask(self.url, "export", {"revision": ask(self.url, "status")["revision"], **order})
        return self.settled()["export"]["outcomes"]

    def clip(self, index, sound=1):
        """The place of its first sample, and the samples."""
        clip = ask(self.url, f"clip/{sound}/{index}")
        samples, _ = soundfile.read(io.BytesIO(base64.b64decode(clip["data"])))
        return clip["first"], np.float32(clip["scale"]) * samples
