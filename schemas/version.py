"""The release of lmm-pricer. The package's metadata takes its version from here."""

VERSION = "0.3.0"
