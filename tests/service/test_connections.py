import re
import socket

HEALTH = b"GET /health HTTP/1.1\r\nHost: here\r\n"


def connect(service):
    return socket.create_connection(("127.0.0.1", service.port), timeout=30)


def test_small_and_large_answers_keep_their_order_and_the_last_survives_the_close(service):
    large = b"GET /openapi.json HTTP/1.1\r\nHost: here\r\n\r\n"
    with connect(service) as connection, connection.makefile("rb") as stream:
        connection.sendall(HEALTH + b"\r\n" + large + HEALTH + b"Connection: close\r\n\r\n")
        received = stream.read()
    answers = [answer.partition(b"\r\n\r\n") for answer in received.split(b"HTTP/1.1 200 OK\r\n")[1:]]
    promised = [int(re.search(rb"content-length: (\d+)", head)[1]) for head, _, _ in answers]
    assert [len(body) for _, _, body in answers] == promised
    assert [length > 2**14 for length in promised] == [False, True, False]


def test_a_client_that_waits_for_leave_to_send_gets_it(service, client):
    head = f"POST /predict HTTP/1.1\r\nHost: here\r\nAuthorization: {client.headers['authorization']}\r\n"
    with connect(service) as connection, connection.makefile("rb") as stream:
        connection.sendall(f"{head}Content-Length: 2\r\nExpect: 100-continue\r\n\r\n".encode())
        assert [stream.readline(), stream.readline()] == [b"HTTP/1.1 100 Continue\r\n", b"\r\n"]
        connection.sendall(b"{}")
        assert stream.readline().startswith(b"HTTP/1.1 422")
