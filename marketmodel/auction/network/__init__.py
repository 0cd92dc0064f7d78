"""The auction on a network: DC power flow and nodal prices."""
