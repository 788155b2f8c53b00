"""Lists the packages. pyproject.toml cannot both search for them and add sbml_models/, which lies outside them."""

from setuptools import find_packages, setup

setup(packages=[*find_packages(include=["floquet_lna*"]), "floquet_lna.sbml_models"])
