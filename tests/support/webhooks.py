from tests.support.waiting import eventually


class Hook:
    """A webhook, added through the API."""

    def __init__(self, api, url, **fields):
        reply = api.post("/v1/webhooks", json={"url": url, **fields})
        assert reply.status_code == 201, reply.text
        self.api = api
        self.id, self.secret = reply.json()["id"], reply.json()["secret"]
        self.path = f"/v1/webhooks/{self.id}"

    def show(self):
        return self.api.get(self.path).raise_for_status().json()

    def deliveries(self, **params):
        reply = self.api.get(f"{self.path}/deliveries", params={"limit": 1000, **params})
        return reply.raise_for_status().json()["items"]

    def wait(self, status, count=1):
        """The deliveries with that status, once there are that many."""
        return eventually(lambda: len(found := self.deliveries(status=status)) >= count and found)
