"""Devices, precision, the compile cache and the cluster."""
