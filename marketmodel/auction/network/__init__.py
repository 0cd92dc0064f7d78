"""The auction on a network: DC power flow, nodal prices, and regret."""
