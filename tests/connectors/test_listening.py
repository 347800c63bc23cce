import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import requests
from fastapi import FastAPI, Request

from rfinfer.connectors.listening import Address, Limits, Listener
from rfinfer.errors import InputError, RfinferError

TOKEN = "0123456789abcdef+/"


@contextmanager
def listening(token=None, **limits):
    app, entered, released = FastAPI(), threading.Event(), threading.Event()

    @app.api_route("/", methods=["GET", "POST"])
    async def size(request: Request):
        return len(await request.body())

    @app.get("/wait")
    def wait():
        entered.set()
        return released.wait(30)

    listener = Listener(Address(token=token), Limits(**limits))
    listener.entered, listener.released = entered, released
    thread = threading.Thread(target=lambda: asyncio.run(listener.serve(app)))
    thread.start()
    try:
        requests.get(listener.url, timeout=30)
        yield listener
    finally:
        listener.stop()
        thread.join()


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "dock.example"])
def test_an_address_that_others_can_reach_needs_a_token(host):
    with pytest.raises(InputError, match="needs a token"):
        Address(host)
    assert TOKEN not in repr(Address(host, token=TOKEN))


def test_a_short_token_is_refused():
    with pytest.raises(InputError, match="16 to 512"):
        Address(token="secret")


def test_a_taken_port_is_named():
    with listening() as first, pytest.raises(RfinferError, match=f"port {first.port}: Address already in use. Give"):
        Listener(Address(port=first.port), Limits())


def test_the_token_is_taken_in_each_way_and_remembered_by_a_browser():
    with listening(TOKEN) as server, requests.Session() as browser:
        for wrong in ({}, {"auth": ("reader", "wrong")}, {"params": {"token": "é"}}):
            assert "token is missing or wrong" in requests.get(server.url, **wrong).json()["detail"]
        assert requests.get(server.url, headers={"Authorization": "Basic é"}).status_code == 401
        assert requests.get(server.url, headers={"Authorization": f"Bearer {TOKEN}"}).ok
        assert requests.get(server.url, auth=("reader", TOKEN)).ok
        assert browser.get(f"{server.url}/?token={TOKEN}").ok
        assert browser.get(server.url).ok


def test_a_page_from_elsewhere_is_refused():
    with listening() as server:
        assert requests.get(server.url, headers={"Host": "dock.example"}).status_code == 403
        assert requests.post(server.url, headers={"Origin": "http://dock.example"}).status_code == 403
        assert requests.post(server.url, headers={"Origin": server.url}).ok


def test_a_body_over_the_limit_is_refused_whether_announced_or_not():
    with listening(body_bytes=1000) as server:
        assert requests.post(server.url, b"x" * 1000).json() == 1000
        for body in (b"x" * 1001, iter([b"x" * 600] * 2), b"x" * 5_000_000):
            answer = requests.post(server.url, body)
            assert (answer.status_code, "limit of 1,000 bytes" in answer.text) == (413, True)


def test_a_body_that_stalls_is_refused():
    with listening(body_s=0.1) as server, socket.create_connection(("127.0.0.1", server.port)) as client:
        client.sendall(b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nx")
        assert client.recv(100).startswith(b"HTTP/1.1 408")


def test_connections_over_the_limit_are_refused_until_one_ends():
    with listening(connections=1) as server, ThreadPoolExecutor() as pool:
        first = pool.submit(requests.get, f"{server.url}/wait")
        assert server.entered.wait(30)
        assert "limit of 1 connections" in requests.get(server.url).json()["detail"]
        server.released.set()
        assert first.result().ok
        assert requests.get(server.url).ok
