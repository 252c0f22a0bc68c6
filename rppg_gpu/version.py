"""The version that stored rows are marked with. A checkout's installed metadata can be stale."""

VERSION = "0.3.0"
