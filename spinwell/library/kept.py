"""The last few finished profiles of this process, since one takes seconds and is asked for in several ways."""

import hashlib
import json
import threading

from spinwell.documents.profile import ProfileDocument
from spinwell.jsonable import Row, plain

_MOST = 8
_profiles: dict[str, ProfileDocument] = {}  # by digest; the oldest first
_changing = threading.Lock()


def digest_of(results: Row, site: Row) -> str:
    """Of all that a profile rests on. A new name, or a reading of the magnetometer, leaves it as it is."""
    return hashlib.sha256(json.dumps(plain([results, site]), sort_keys=True).encode()).hexdigest()


def kept(digest: str) -> ProfileDocument | None:
    """Do not change it: it is shared."""
    return _profiles.get(digest)


def keep(digest: str, profile: ProfileDocument) -> None:
    with _changing:
        _profiles[digest] = profile
        if len(_profiles) > _MOST:
            del _profiles[next(iter(_profiles))]


def adopt(message: Row | None) -> None:
    """Keeps the profile of another process's live message, if it is a finished one."""
    if message and (profile := message["document"]) and not profile["provisional"]:
        keep(message["digest"], profile)
