"""A real Mosquitto on loopback."""

import getpass
import os
import shutil
import socket
import subprocess

from paho.mqtt import publish

from tests.conftest import unavailable
from tests.sources.live.conftest import eventually


def binary(name):
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])) or unavailable(f"needs {name}")


class Mosquitto:
    def __init__(self, folder):
        self.folder, self.process = folder, None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}/plant/#"

    def start(self, *settings):
        config = self.folder / "mosquitto.conf"
        common = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "max_queued_messages 0"]
        saving = ["persistence true", f"persistence_location {self.folder}/"]
        config.write_text("\n".join([*common, *saving, *(settings or ["allow_anonymous true"]), ""]))
        self.process = subprocess.Popen([binary("mosquitto"), "-c", config], stderr=subprocess.DEVNULL)
        eventually(self._listening)

    def _listening(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    def send(self, payloads, topic="plant/a", retain=False, **options):
        messages = [(topic, payload, 1, retain) for payload in payloads]
        publish.multiple(messages, "127.0.0.1", self.port, **options)


def subscribed(caplog, times=1):
    eventually(lambda: caplog.text.count("subscribed to") >= times)
