"""Asks `grpc.health.v1` at an address about each service, with gRPC's own stubs and no credential."""

import json
import sys

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub


def check(stub: HealthStub, service: str) -> str:
    try:
        answer = stub.Check(HealthCheckRequest(service=service))  # type: ignore[attr-defined]
    except grpc.RpcError as error:
        return error.code().name
    return str(HealthCheckResponse.ServingStatus.Name(answer.status))


if __name__ == "__main__":
    address, *services = sys.argv[1:]
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        print(json.dumps({service: check(HealthStub(channel), service) for service in services}))
