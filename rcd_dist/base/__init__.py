"""Parameters, registries, plug-in loading, memory limits and terminal output, which every layer uses."""
