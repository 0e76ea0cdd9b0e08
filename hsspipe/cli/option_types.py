"""From the text of an option to its value."""

import argparse
import re

from hsspipe.errors import InputError
from hsspipe.io.text.dates import is_date, parse_dates
from hsspipe.io.text.encoding import canonical_name
from hsspipe.kernels.names import known_name


def kernel_terms(text: str) -> list[str]:
    try:
        return [known_name(name) for name in text.split("+")]
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number, or several with commas, not {text!r}") from None


class Date(float):
    """Days since 1970 that were given as a date, and so depend on the data's calendar."""


def limits(text: str) -> list[float]:
    """Each may be a date."""
    try:
        items = text.split(",")
        return [Date(parse_dates("", "", [item], [0], None)[0]) if is_date(item) else float(item) for item in items]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give numbers, or dates such as 2024-01-31, not {text!r}") from None


def by_term(text: str) -> list[float | list[float]]:
    """For each term of a sum a number, or a list with one for each axis."""
    terms = [numbers(term) for term in re.split(r"(?<=[^eE])\+", text)]
    return [term if len(term) > 1 else term[0] for term in terms]


def by_term_or_word(text: str) -> list[float | list[float]] | str:
    try:
        return by_term(text)
    except argparse.ArgumentTypeError:
        return text


def codes(text: str) -> list[float | str]:
    return [] if text.lower() == "none" else [number_or_name(item) for item in text.split(",")]


def encoding(text: str) -> str:
    try:
        return canonical_name(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def ranks(text: str) -> int | list[int]:
    try:
        values = [int(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a whole number, or several with commas, not {text!r}") from None
    return values if len(values) > 1 else values[0]


def parameter_names(text: str) -> list[str]:
    return [name.strip().replace("-", "_") for name in text.split(",")]
