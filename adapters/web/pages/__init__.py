"""The pages for people."""

from ._overview import Overview as Overview
from ._rendering import PAGE as PAGE
