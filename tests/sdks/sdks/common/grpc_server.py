"""The gRPC listener of a Python agent. The card is served over HTTP, on another port."""

import grpc


def listen(compression: grpc.Compression | None = None) -> tuple[grpc.aio.Server, str]:
    """A server that is bound but not started, and its address for the card."""
    # With SO_REUSEPORT, which is on by default, two agents could be given one port.
    server = grpc.aio.server(options=[("grpc.so_reuseport", 0)], compression=compression)
    return server, f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
