"""The client of ADK 2."""

from programs.common.adk_client import Client
from programs.common.driver import drive

drive(Client())
