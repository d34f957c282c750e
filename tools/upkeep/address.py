"""Where readers will find the book. The environment says so, and nothing is committed."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from .chapters import WHEEL

PUBLIC, SITE_URL = "KRONLAB_PUBLIC", "KRONLAB_SITE_URL"
BRANCH = "main"  # of the public repository

_GITHUB = re.compile(r"(?:https://github\.com/|git@github\.com:)([\w-]+)/([\w.-]+?)(?:\.git)?/?")


@dataclass(frozen=True)
class Address:
    """The URL of a site, and the repository on GitHub that holds its files, if there is one."""

    site: str  # it ends in a slash
    repository: str = ""  # OWNER/NAME

    @property
    def wheel(self) -> str:
        return self.site + WHEEL

    def colab(self, notebook: str) -> str:
        """Return the link that opens one of the site's notebooks. Colab reads only from GitHub."""
        return (
            f"https://colab.research.google.com/github/{self.repository}/blob/{BRANCH}/{notebook}"
        )


def _on_github(public: str) -> Address:
    """Return the address at which GitHub Pages serves a repository.

    >>> _on_github("git@github.com:OWNER/book.git")
    Address(site='https://owner.github.io/book/', repository='OWNER/book')
    """
    if not (match := _GITHUB.fullmatch(public)):
        raise ValueError(f"{PUBLIC} must look like https://github.com/OWNER/NAME, not {public!r}")
    owner, name = match.groups()
    host = f"{owner.lower()}.github.io"
    site = f"https://{host}/" if name.lower() == host else f"https://{host}/{name}/"
    return Address(site, f"{owner}/{name}")


def of(folder: Path) -> Address:
    """Return the address of the site that is built in `folder`. By default it is the folder's."""
    public, url = os.environ.get(PUBLIC), os.environ.get(SITE_URL)
    address = _on_github(public) if public else Address(folder.resolve().as_uri() + "/")
    if not url:
        return address
    parts = urlsplit(url)
    is_folder = re.fullmatch(r"[\w.~%:/@+\[\]-]+", url) and not url.endswith(".html")
    if parts.scheme not in ("http", "https") or not parts.hostname or not is_folder:
        raise ValueError(f"{SITE_URL} must look like https://HOST/FOLDER/, not {url!r}")
    if parts.username:
        raise ValueError(f"{SITE_URL} must not hold a login, since every notebook would show it")
    return Address(url.rstrip("/") + "/", address.repository)
