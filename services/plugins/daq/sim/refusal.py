"""What NI-DAQmx says when it will not do something."""

import grpc


class DaqmxRefusal(Exception):
    """An error of NI-DAQmx. `moved` counts the samples that a failed write still took."""

    def __init__(self, code: int, reason: str, moved: int = 0) -> None:
        super().__init__(reason)
        self.code, self.reason, self.moved = int(code), reason, moved


class ServerRefusal(Exception):
    """An error of the gRPC server itself, which has no NI-DAQmx code."""

    def __init__(self, status: grpc.StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason
