import os

# The suite runs one process per core, so threaded linear algebra would only compete with itself.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
