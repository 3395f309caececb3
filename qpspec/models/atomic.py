"""`write_atomically` lives below the layers, since figures need it too."""

from qpspec.atomic import write_atomically as write_atomically
