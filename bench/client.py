"""A plain RESP2 client, for setting servers up and asking about them."""

import socket

HOST = "127.0.0.1"
REPLY_SECONDS = 600


class Failure(Exception):
    """A measurement could not be made. The text says why."""


class Client:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection((HOST, port), timeout=REPLY_SECONDS)
        self.replies = self.socket.makefile("rb")

    def close(self) -> None:
        self.replies.close()
        self.socket.close()

    def call(self, *words: str | bytes) -> bytes:
        """Gives a string's bytes, nothing for a null, and the text of any other line.

        An array's text is its length, and `read` then gives the elements.
        """
        encoded = (word.encode() if isinstance(word, str) else word for word in words)
        body = b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in encoded)
        self.socket.sendall(b"*%d\r\n%s" % (len(words), body))
        return self.read()

    def read(self) -> bytes:
        line = self.replies.readline().rstrip()
        if not line:
            raise Failure("the server closed the connection")
        if line.startswith(b"-"):
            raise Failure(f"the server answered {line.decode(errors='replace')}")
        if not line.startswith(b"$"):
            return line[1:]
        size = int(line[1:])
        return self.replies.read(size + 2)[:size] if size >= 0 else b""

    def info(self, *sections: str) -> dict[str, str]:
        lines = self.call("INFO", *sections).decode(errors="replace").splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def key_count(self) -> int:
        return int(self.call("DBSIZE"))
