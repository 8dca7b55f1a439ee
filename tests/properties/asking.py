"""The service as the property tests see it: JSON in and JSON out, on any route."""


class RefusedError(Exception):
    """The service did not answer with a success."""

    def __init__(self, status, problems):
        super().__init__(f"status {status}: {problems}")
        self.status, self.problems = status, problems


class Service:
    """The service, running in this process."""

    def __init__(self, client):
        self._client = client

    def post(self, route, body):
        reply = self._client.post(route, json=body)
        if not reply.is_success:
            raise RefusedError(reply.status_code, reply.json()["detail"])
        return reply.json()

    def get(self, route):
        return self._client.get(route).raise_for_status().json()
