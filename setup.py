"""Builds in a new folder each time. Setuptools would pack whatever an earlier build has left in ``build/``."""

from tempfile import TemporaryDirectory

from setuptools import setup

with TemporaryDirectory() as folder:
    setup(options={"build": {"build_base": folder}})
