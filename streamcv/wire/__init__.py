"""Publishing and subscribing over ZeroMQ. docs/protocol.md specifies the messages."""

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
