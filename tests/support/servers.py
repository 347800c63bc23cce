"""Small HTTP servers on loopback, which stand in for other people's."""

import base64
import json
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread


@contextmanager
def json_server(answer):
    """`answer` takes a request and gives a status and a value. Yields the URL."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, value = answer(self)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(value).encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def token_endpoint(client, secret, token):
    login = "Basic " + base64.b64encode(f"{client}:{secret}".encode()).decode()
    return json_server(
        lambda request: (200, {"access_token": token}) if request.headers["Authorization"] == login else (401, {})
    )
