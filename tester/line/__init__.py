"""The ZeroMQ protocol: server and client."""
