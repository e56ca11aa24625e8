"""A real MQTT broker on the loopback address."""

import getpass
import shutil
import signal
import socket
import subprocess
from contextlib import suppress

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.waiting import eventually, free_port


class Mosquitto:
    """Anyone may publish on `port`. `more` are lines for its configuration, such as a further listener's."""

    def __init__(self, folder, *more):
        self.folder, self.port = folder, free_port()
        self._client = None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        general = [f"user {getpass.getuser()}", "persistence true", "set_tcp_nodelay true"]
        general += ["max_queued_messages 0", "max_inflight_messages 100"]
        listener = [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        (folder / "mosquitto.conf").write_text(
            "\n".join(["per_listener_settings true", *general, *listener, *more, ""])
        )

    def start(self):
        command = [shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", "mosquitto.conf"]
        self.process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)
        eventually(self._listens, interval=0.005)

    def _listens(self):
        assert self.process.poll() is None, "mosquitto did not start"
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def publish(self, *messages, retain=False):
        """Pairs of topic and payload, at QoS 1. Returns once the broker has them all."""
        if not self._client:
            self._client = Client(CallbackAPIVersion.VERSION2)
            self._client.connect("127.0.0.1", self.port)
            self._client.loop_start()
        for first in range(0, len(messages), 100):  # The client looks through all that wait, for each that it sends.
            sent = [self._client.publish(*message, 1, retain) for message in messages[first : first + 100]]
            sent[-1].wait_for_publish(120)
            assert sent[-1].is_published()

    def save(self):
        """What it holds in memory only is lost with it."""
        (saved := self.folder / "mosquitto.db").unlink(missing_ok=True)
        self.process.send_signal(signal.SIGUSR1)
        eventually(saved.exists, interval=0.005)

    def kill(self):
        if self._client:
            self._client.disconnect()
            self._client = None
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
