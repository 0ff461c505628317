"""OpenAI's Embeddings."""

import struct
from base64 import b64encode

from branchline.domain.errors import BadInput
from branchline.domain.json_values import Json
from branchline.integrations.models.api import Api, objects


class Embeddings(Api):
    name, path, holder = "embeddings", "/embeddings", "data"

    def filled(self, reply: Json, request: dict[str, Json]) -> dict[str, Json]:
        is_packed = request.get("encoding_format") == "base64"
        data = [
            {"object": "embedding", "index": index} | one | {"embedding": _vector(one, is_packed)}
            for index, one in enumerate(objects(reply, "data"))
        ]
        head = {"object": "list", "model": request.get("model")}
        return {**head, "usage": {"prompt_tokens": 0, "total_tokens": 0}, **reply, "data": data}


def _vector(item: dict[str, Json], is_packed: bool) -> Json:
    """An edit may give numbers where the SDK asked for base64."""
    vector = item.get("embedding")
    if isinstance(vector, str):
        return vector
    if not isinstance(vector, list) or not all(type(one) in (int, float) for one in vector):
        raise BadInput("Expected `embedding` to be a list of numbers, or base64.")
    if not is_packed or _unpacked(packed := struct.pack(f"<{len(vector)}f", *vector)) != vector:
        # Packing would round what a server that ignores `encoding_format` sent.
        return vector
    return b64encode(packed).decode()


def _unpacked(packed: bytes) -> list[float]:
    return [number for (number,) in struct.iter_unpack("<f", packed)]
