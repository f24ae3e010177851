import json
import os
import socket
import sys
from contextlib import suppress

import uvicorn
from fastapi import Depends, FastAPI, Header, WebSocket, WebSocketException
from websockets.exceptions import ConnectionClosed

app = FastAPI()
members = set()


async def echo(ws: WebSocket):
    await ws.accept()
    while (message := await ws.receive())["type"] == "websocket.receive":
        with suppress(ConnectionClosed):
            await ws.send({**message, "type": "websocket.send"})


for i in range(int(sys.argv[1])):
    app.websocket(f"/area-{i}/{{room}}")(echo)

app.websocket("/echo")(echo)


@app.websocket("/json")
async def wrap(ws: WebSocket):
    await ws.accept()
    async for value in ws.iter_json():
        with suppress(ConnectionClosed):
            await ws.send_text(json.dumps({"echo": value}, separators=(",", ":")))


@app.websocket("/room")
async def fan_out(ws: WebSocket):
    await ws.accept()
    members.add(ws)
    with suppress(ConnectionClosed):
        async for text in ws.iter_text():
            for member in list(members):
                await member.send_text(text)
    members.discard(ws)


async def user(token: str):
    if token != "secret":
        raise WebSocketException(1008)
    return "user-1"


async def agent(user_agent: str = Header()):
    return user_agent


async def place(room: str):
    return room


@app.websocket("/auth/{room}")
async def auth(ws: WebSocket, user=Depends(user), agent=Depends(agent), room=Depends(place)):
    await echo(ws)


listener = socket.create_server(("127.0.0.1", 0), backlog=2048)
print(listener.getsockname()[1], flush=True)
folder = os.environ.get("BENCH_CERTIFICATE")
tls = {"ssl_certfile": f"{folder}/cert.pem", "ssl_keyfile": f"{folder}/key.pem"} if folder else {}
uvicorn.Server(uvicorn.Config(app, log_level="critical", **tls)).run(sockets=[listener])
