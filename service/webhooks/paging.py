"""One alert for a whole group, at a receiver that pages for each alert: it ends when the last of its members has."""

from collections import defaultdict
from collections.abc import Callable

from service.webhooks.notices import Notice, span_of


class Alerts:
    """`known` maps a span to its alert, and an alert to how many spans it has open. "" is none."""

    def __init__(self, known: dict[str, str], combine: Callable[[list[Notice]], Notice]) -> None:
        self.known = known
        self._combine = combine

    def messages(self, part: list[Notice]) -> list[Notice]:
        by_alert: dict[str, list[Notice]] = defaultdict(list)
        for member in part:
            by_alert[self.known.get(span_of(member) or "", "")].append(member)
        found = []
        for alert, members in by_alert.items():
            if not members[0].ends:
                found.append(self._message(members, alert) if alert else self._start(members))
            elif not alert:  # Their starts went out one by one.
                found += members
            elif self._end(members, alert):
                found.append(self._message(members, alert))
        return found

    def _message(self, members: list[Notice], alert: str) -> Notice:
        message = self._combine(members)
        message.alert = alert
        return message

    def _start(self, members: list[Notice]) -> Notice:
        alert = f"group_{members[0].id}"
        if spans := {span for member in members if (span := span_of(member))}:
            self.known |= dict.fromkeys(spans, alert) | {alert: str(len(spans))}
        return self._message(members, alert)

    def _end(self, members: list[Notice], alert: str) -> bool:
        """Whether these were the last."""
        spans = {span_of(member) or "" for member in members}
        left = max(int(self.known.get(alert) or 0) - len(spans), 0)
        self.known |= dict.fromkeys(spans, "") | {alert: str(left or "")}
        return not left
