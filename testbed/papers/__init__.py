"""The papers' experiments, declared over the simulation engine."""

from testbed.papers.running import PAPERS, reproduce

__all__ = ["PAPERS", "reproduce"]
