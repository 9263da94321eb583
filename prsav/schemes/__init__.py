"""Fused kernels, the linear solve, relaxation and step control."""

from prsav.schemes.integrator import Integrator
from prsav.schemes.method import Method, Scheme, Steps
from prsav.schemes.report import Report

__all__ = ["Integrator", "Method", "Report", "Scheme", "Steps"]
