"""The network equations: shift factors, outage factors and power flow."""
