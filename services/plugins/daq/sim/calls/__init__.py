"""The calls of NI's gRPC service that are simulated, each under the service's own name.

A call takes its request, and returns the fields of its response.
"""
