"""Sends the messages of clients_test.ts with the websockets package, and prints what came of it."""

import asyncio
import json
import ssl
import sys

import websockets
from websockets.extensions.permessage_deflate import ClientPerMessageDeflateFactory


async def main(url, texts, cert=None):
    # A window limit for the server, which zlib on this side holds it to.
    options = {"extensions": [ClientPerMessageDeflateFactory(server_max_window_bits=10)]}
    if cert:
        options["ssl"] = ssl.create_default_context(cadata=cert)
    async with websockets.connect(url, subprotocols=["a", "b"], max_size=None, **options) as ws:
        echoed = 0
        for text in texts:
            await ws.send([text[:3], text[3:]])
            await ws.send(text.encode())
            await (await ws.ping())
            echoed += (await ws.recv() == text) + (await ws.recv() == text.encode())
        await ws.close(4000, "bye")
    print(json.dumps([ws.subprotocol, bool(ws.extensions), echoed, ws.close_code]))


asyncio.run(main(**json.load(sys.stdin)))
