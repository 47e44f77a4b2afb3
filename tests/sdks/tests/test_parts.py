"""Files and data cross gRPC unchanged, as the SDKs on both sides read them."""

import pytest

from harness.client import Message
from harness.matrix import DIRECT_PAIRS, GATEWAY_PAIRS, with_grpc

# The first file is not UTF-8, and its base64 has both characters that the alphabets differ in.
# The second is itself valid base64, so a reader that guesses how often to decode it would be caught.
ATTACHMENTS = [
    {"data": {"qty": 2, "price": 0.5, "to": ["Hà Nội", None], "gift": {"snake_case": True}}},
    {"raw": "+//+AA==", "mediaType": "image/png", "filename": "dot.png"},
    {"raw": "YUdrPQ==", "mediaType": "text/plain", "filename": "hi.b64"},
    {"url": "https://example.com/a.pdf", "mediaType": "application/pdf", "filename": "a.pdf"},
]


@pytest.mark.parametrize("pair", with_grpc(DIRECT_PAIRS + GATEWAY_PAIRS), ids=str)
def test_files_and_data_reach_the_agent_and_come_back(deployment, pair, client):
    question = client.send(Message("ask"))
    message = Message("size 38", question.task, question.context, attachments=ATTACHMENTS)
    client.send(message)

    parts = [{"text": "size 38"}, *ATTACHMENTS]
    assert client.history(question.task)[message.id] == parts
    # A mistake on the way there could be undone on the way back.
    assert deployment.connect_directly(pair.agent).history(question.task)[message.id] == parts
