"""Every resource in a Bundle, however deeply it lies, and which versions of them still count.

Nothing is validated here, and the resources of a type are looked at only when that type is asked for.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pathwise.errors import InvalidInputError
from service.fhir.elements import Json, codes, part, parts, text
from service.fhir.references import Target, identifier_names, parse_reference, server_of
from service.fhir.times import Span, roughly

REVISED = ("amended", "corrected")
WITHDRAWN = ("entered-in-error", "cancelled")


@dataclass(slots=True, eq=False)
class Entry:
    """A resource, and where it was."""

    kind: str
    resource: Json
    wrapper: Json | None  # the element of `Bundle.entry` that holds it; None if it is contained
    parent: "Entry | None"
    index: int
    full_url: str = ""

    @property
    def container(self) -> "Entry | None":
        return self.parent if self.wrapper is None else None

    @property
    def path(self) -> tuple[int, ...]:
        return (*self.parent.path, self.index) if self.parent else ()

    @property
    def place(self) -> str:
        if self.parent is None:
            return "Bundle"
        outer = f"{self.parent.place}.resource" if self.parent.wrapper else self.parent.place
        return f"{outer}.{'contained' if self.container else 'entry'}[{self.index}]"

    @property
    def relative_url(self) -> str:
        name = self.resource.get("id")
        return f"{self.kind}/{name}" if name and self.wrapper is not None else ""

    @property
    def url(self) -> str:
        if container := self.container:
            return f"{container.url}#{self.resource['id']}" if container.url and self.resource.get("id") else ""
        return self.full_url or self.relative_url

    @property
    def reference(self) -> Json:
        return {"reference": self.url} if self.url else {"display": self.place}

    @property
    def server(self) -> str:
        return server_of((self.container or self).full_url)

    @property
    def method(self) -> str:
        return text(part(part(self.wrapper).get("request")).get("method"))

    @property
    def saved(self) -> Span:
        answered = part(part(self.wrapper).get("response")).get("lastModified")
        return roughly(answered if self.method == "DELETE" else self._last_updated or answered)

    @property
    def _last_updated(self) -> object:
        return part(self.resource.get("meta")).get("lastUpdated")

    @property
    def is_withdrawn(self) -> bool:
        if self.kind == "Condition":
            return not codes(self.resource.get("verificationStatus")).isdisjoint(("entered-in-error", "refuted"))
        return self.resource.get("status") in WITHDRAWN


class Entries:
    def __init__(self, document: Any) -> None:
        if part(document).get("resourceType") != "Bundle":
            raise InvalidInputError("invalid_request", 'Send a Bundle: a JSON object with "resourceType": "Bundle".')
        self.gaps: list[str] = []  # the signs that resources were left out
        self._by_kind: dict[str, list[Entry]] = defaultdict(list)
        self._deletions: list[Entry] = []
        self._histories: dict[str, _History] = {}
        self._add_bundle(Entry("Bundle", document, {}, None, 0))

    def of(self, kind: str) -> list[Entry]:
        """All versions, with those that are contained or deleted."""
        return self._by_kind.get(kind, [])

    def current(self, kind: str) -> list[Entry]:
        past = self._history(kind).past
        return [each for each in self.of(kind) if (self.is_current(each) if each.wrapper is None else each not in past)]

    def is_current(self, entry: Entry) -> bool:
        """Whether it is not known to be replaced, deleted or withdrawn."""
        if container := entry.container:
            return not entry.is_withdrawn and self.is_current(container)
        return entry not in self._history(entry.kind).past

    def versions(self, entry: Entry) -> list[Entry]:
        """The current versions of the same resource. There are several if their order is not known."""
        return self._history(entry.kind).rivals.get(entry) or [entry]

    def resolve(self, reference: object, origin: Entry) -> tuple[Target, Entry | None]:
        """What a Reference names, and that resource if it is in the Bundle. Nothing is fetched."""
        target, found = parse_reference(reference, origin.server), None
        if target.name.startswith("#"):
            home = origin.container or origin
            found = home if target.name == "#" else self._contained.get((home, target.name[1:]))
        elif target.name.startswith("urn:") and not target.identifier:
            found = self._by_full_url.get(target.name)
        elif target.kind:
            found = self._history(target.kind).find(target)
        return (target._replace(kind=found.kind) if found else target), found

    def _add_bundle(self, bundle: Entry) -> None:
        wrappers = bundle.resource.get("entry")
        if wrappers is None:
            wrappers = []
        elif not isinstance(wrappers, list):
            raise InvalidInputError("invalid_request", f"The `entry` of {bundle.place} must be a list.")
        total = bundle.resource.get("total")
        if any(link.get("relation") == "next" for link in parts(bundle.resource.get("link"))):
            self.gaps.append(f"{bundle.place} has a `next` link, which is never followed")
        elif isinstance(total, int) and total > len(wrappers):
            self.gaps.append(f"{bundle.place} has fewer entries than its `total`")
        for index, wrapper in enumerate(wrappers):
            if type(wrapper) is not dict:
                continue
            resource = part(wrapper.get("resource"))
            kind, url = text(resource.get("resourceType")), text(wrapper.get("fullUrl"))
            if "/_history/" in url:
                url = url.partition("/_history/")[0]
            entry = Entry(kind, resource, wrapper, bundle, index, url)
            if "request" in wrapper and entry.method == "DELETE":
                self._deletions.append(entry)
            elif kind == "Bundle":
                self._add_bundle(entry)
            elif kind in ("", "OperationOutcome"):
                if _failed(entry):
                    self.gaps.append(f"{entry.place} reports that a request failed")
            else:
                self._by_kind[kind].append(entry)
                if "contained" in resource:
                    self._add_contained(entry)
                if kind == "Parameters":
                    self.gaps.append(f"{entry.place} is a Parameters resource, whose contents are not read")

    def _add_contained(self, container: Entry) -> None:
        for index, resource in enumerate(parts(container.resource["contained"])):
            entry = Entry(text(resource.get("resourceType")), resource, None, container, index)
            self._by_kind[entry.kind].append(entry)
            if entry.kind == "Bundle" or resource.get("contained"):
                self.gaps.append(f"{entry.place} is contained, so the resources inside it are not read")

    def _history(self, kind: str) -> "_History":
        if kind not in self._histories:
            entries = [entry for entry in self.of(kind) if entry.wrapper is not None]
            self._histories[kind] = _History(entries, self._deleted.get(kind, []))
        return self._histories[kind]

    @cached_property
    def _deleted(self) -> dict[str, list[tuple[Target, Entry]]]:
        deleted = defaultdict(list)
        for entry in self._deletions:
            url = part(part(entry.wrapper).get("request")).get("url") or entry.full_url
            target = parse_reference({"reference": url}, entry.server)
            deleted[target.kind].append((target, entry))
        return deleted

    @cached_property
    def _by_full_url(self) -> dict[str, Entry]:
        return {entry.full_url: entry for entries in self._by_kind.values() for entry in reversed(entries)}

    @cached_property
    def _contained(self) -> dict[tuple[Entry, str], Entry]:
        every = (entry for entries in self._by_kind.values() for entry in entries)
        return {(entry.container, text(entry.resource.get("id"))): entry for entry in every if entry.container}


class _History:
    """The versions of the resources of one type. Entries with one `fullUrl`, or else one `id`, are one resource."""

    def __init__(self, entries: list[Entry], deletions: list[tuple[Target, Entry]]) -> None:
        self._entries = entries
        self.past: set[Entry] = set()
        self.rivals: dict[Entry, list[Entry]] = {}
        keys = [entry.full_url or self._key(entry) for entry in entries]
        repeated = {key for key, count in Counter(keys).items() if count > 1}
        self._versions: dict[object, list[Entry]] = {key: [] for key in repeated}  # only where there are several
        for key, entry in zip(keys, entries, strict=True):
            if key in repeated:
                self._versions[key].append(entry)
        for target, deletion in deletions:
            if deleted := self._named(target):
                self._versions.setdefault(self._key(deleted), [deleted]).append(deletion)
        for versions in self._versions.values():
            latest = _latest(versions)
            kept = [] if any(entry.method == "DELETE" for entry in latest) else latest
            self.past |= {*versions} - {*kept}
            self.rivals |= dict.fromkeys(kept, kept)
        # Earlier versions of a withdrawn result still say "final".
        withdrawn = {
            entry.relative_url or self._key(entry) for entry in entries if entry.is_withdrawn and entry not in self.past
        }
        if withdrawn:
            self.past.update(entry for entry in entries if (entry.relative_url or self._key(entry)) in withdrawn)

    def find(self, target: Target) -> Entry | None:
        if (found := self._named(target)) is None:
            return None
        return next((each for each in self._versions.get(self._key(found), ()) if each not in self.past), found)

    def _key(self, entry: Entry) -> object:
        return entry.full_url or self._full_urls.get(url := entry.relative_url, url) or entry

    def _named(self, target: Target) -> Entry | None:
        found = self._by_name.get(target.name) or self._by_name.get(target.relative)
        return None if found and target.server and found.server not in ("", target.server) else found

    @cached_property
    def _full_urls(self) -> dict[str, str]:
        return {url: entry.full_url for entry in self._entries if entry.full_url and (url := entry.relative_url)}

    @cached_property
    def _by_name(self) -> dict[str, Entry]:
        names: dict[str, Entry] = {}
        for entry in self._entries:
            own = (entry.full_url, entry.full_url.removeprefix(entry.server), entry.relative_url)
            names |= dict.fromkeys(filter(None, (*own, *identifier_names(entry.resource))), entry)
        return names


def _latest(versions: list[Entry]) -> list[Entry]:
    """Without the versions that are known to be replaced. A correction may change the time, the code or the value."""
    saved = [entry.saved for entry in versions]
    newest = max(span.first for span in saved)
    latest = [entry for entry, span in zip(versions, saved, strict=True) if span.last >= newest]
    if any(entry.resource.get("status") in REVISED for entry in latest):
        latest = [entry for entry in latest if entry.resource.get("status") != "final"]
    return latest[:1] if _is_newest_first(latest) else latest


def _is_newest_first(versions: list[Entry]) -> bool:
    """A history lists the newest version first, but not one that starts with the creation or whose numbers rise."""
    bundle = versions[0].parent
    if bundle is None or bundle.resource.get("type") != "history" or any(one.parent is not bundle for one in versions):
        return False
    ids = [text(part(entry.resource.get("meta")).get("versionId")) for entry in versions]
    numbers = [(len(number), number) for number in ids if number.isdecimal()]
    return versions[0].method in ("PUT", "PATCH", "DELETE") and numbers == sorted(numbers, reverse=True)


def _failed(entry: Entry) -> bool:
    status = text(part(part(entry.wrapper).get("response")).get("status"))
    issues = parts(entry.resource.get("issue"))
    severe = any(issue.get("severity") in ("error", "fatal") or issue.get("code") == "incomplete" for issue in issues)
    return severe or status.startswith(("4", "5"))
