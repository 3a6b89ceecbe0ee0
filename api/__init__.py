"""Every way in: server, dashboard, Python client, command line and reports."""
