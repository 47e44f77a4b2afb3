"""The gRPC channels that an application gives a Python SDK client: credentials, compression, deadline."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import grpc

from sdks.common.shapes import Options


class CallOptions:
    """Sets the API key and the deadline on the channel, since the 0.3 client has no place for either."""

    def __init__(self, options: Options) -> None:
        self._options = options

    def apply(self, call: grpc.aio.ClientCallDetails) -> grpc.aio.ClientCallDetails:
        metadata = grpc.aio.Metadata(*call.metadata or ())
        if self._options.api_key:
            metadata.add("x-api-key", self._options.api_key)
        return grpc.aio.ClientCallDetails(call.method, self._options.deadline, metadata, None, None)


# A channel uses an interceptor for one kind of call only.
class Unary(CallOptions, grpc.aio.UnaryUnaryClientInterceptor):
    async def intercept_unary_unary(self, proceed: Callable[..., Any], call: Any, request: Any) -> Any:
        return await proceed(self.apply(call), request)


class Streaming(CallOptions, grpc.aio.UnaryStreamClientInterceptor):
    async def intercept_unary_stream(self, proceed: Callable[..., Any], call: Any, request: Any) -> Any:
        return await proceed(self.apply(call), request)


@cache
def channel(options: Options, address: str) -> grpc.aio.Channel:
    settings: dict[str, Any] = {
        "options": [("grpc.enable_http_proxy", 0)],
        "compression": grpc.Compression.Gzip if options.gzip else None,
        "interceptors": [Unary(options), Streaming(options)],
    }
    if not options.ca:
        return grpc.aio.insecure_channel(address, **settings)
    pems = [Path(file).read_bytes() if file else None for file in (options.ca, options.key, options.cert)]
    return grpc.aio.secure_channel(address, grpc.ssl_channel_credentials(*pems), **settings)
