"""Filling a page's template. Every value is escaped, and the style, scripts and figures go inside the one file."""

import functools
import re
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup, escape

import seirjax
from seirjax.report.words import printable


def render(template: str, **values: Any) -> str:
    """The HTML of a page."""
    return _environment().get_template(template).render(values)


def _asset(name: str) -> Markup:
    return Markup((resources.files("seirjax.report") / "assets" / name).read_text(encoding="utf-8"))


def _prose(text: str) -> Markup:
    """Escaped text, with each interval set apart from its sentence."""
    return Markup(re.sub(r"\(95%: [^()]*\)", r'<span class="interval">\g<0></span>', str(escape(printable(text)))))


def _with_code(text: str) -> Markup:
    """Escaped text in which `backticks` mark code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(printable(text)))))


def _inert(value: Any) -> Any:
    """Escaping leaves the control characters that reverse the text after them."""
    return printable(value) if type(value) is str else value


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("seirjax.report", "assets"),
        autoescape=True,
        finalize=_inert,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    environment.filters |= {"prose": _prose, "with_code": _with_code}
    environment.globals |= {"asset": _asset, "version": seirjax.__version__, "data": None}
    return environment
