"""The model store, files, the machine and the log. Nothing here imports the engine or FastAPI."""
