"""A simulated NI board, behind a stand-in for the NI gRPC Device Server."""
