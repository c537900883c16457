"""The `okp` command: fitting, agents, experiments and reports. Nothing here is for scripts to import."""
