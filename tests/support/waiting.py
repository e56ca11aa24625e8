import socket
import time


def eventually(check, timeout=60, interval=0.02):
    """Polls until `check()` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(interval)
    return result


def free_port():
    """For a program that cannot be told to take any port."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
