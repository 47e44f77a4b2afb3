"""Every operation works through the gateway as it does without it."""

import pytest

from harness.client import ClientError, Message
from harness.gateway import grpc_address
from harness.matrix import DIRECT_PAIRS, GATEWAY_PAIRS

pytestmark = pytest.mark.parametrize("pair", DIRECT_PAIRS + GATEWAY_PAIRS, ids=str)

TEXT = 'red "high" heels\n红色高跟鞋 👠'


def test_card_describes_the_agent_at_the_url_it_came_from(deployment, client, pair):
    assert client.card.name == str(pair.agent)
    assert client.card.skills == [pair.agent.skill]
    if pair.direct:
        assert set(client.card.urls) == {deployment.agent_address(pair.agent)}
    elif pair.client.speaks_1_0 or pair.client.grpc:
        assert set(client.card.urls) == {client.url, grpc_address(client.url)}
    else:
        # With no tenant, a 0.3 gRPC call to the gateway of many agents would not reach this one.
        assert set(client.card.urls) == {client.url}


def test_send_returns_the_completed_task(client):
    task = client.send(Message(TEXT))
    assert (task.kind, task.state, task.artifacts) == ("task", "completed", [TEXT])


def test_send_can_be_answered_with_a_message(client):
    answer = client.send(Message("runs never-sent"))
    assert (answer.kind, answer.text) == ("message", "0")


def test_stream_delivers_every_event_in_order(client):
    events = list(client.stream(Message(TEXT)))
    assert [event.kind for event in events] == ["task", "status", "artifact", "status"]
    _, working, artifact, last = events
    assert (working.state, artifact.artifacts, last.state) == ("working", [TEXT], "completed")
    assert len({(event.task, event.context) for event in events}) == 1


def test_get_returns_the_task_that_send_made(client):
    task = client.send(Message(TEXT))
    assert client.get(task.task) == task


def test_get_of_an_unknown_task_is_not_found(client):
    with pytest.raises(ClientError, match="(?i)not ?found"):
        client.get("no-such-task")


def test_cancel_stops_a_running_task(client):
    stream = client.stream(Message("wait"))
    task = stream.until("working").task
    canceled = client.cancel(task)
    assert (canceled.task, canceled.state) == (task, "canceled")
    assert client.get(task).state == "canceled"
    stream.hang_up()


def test_resubscribe_follows_a_running_task_to_its_end(client, pair):
    first = client.stream(Message("tick"))
    task = first.until("working").task
    # The 0.2 server stops a task whose first stream closes. The gateway keeps that stream open.
    if not (pair.direct and pair.agent.sdk == "python_0_2"):
        first.hang_up()
    second = client.subscribe(task)
    assert second.until("working").task == task
    client.release(task)
    *_, artifact, last = second
    assert (artifact.artifacts, last.task, last.state) == (["tick"], task, "completed")


def test_second_turn_completes_the_task_that_asked(client):
    question = client.send(Message("ask"))
    assert (question.state, question.text) == ("input-required", "Which size?")
    done = client.send(Message("size 38", question.task, question.context))
    assert (done.task, done.context) == (question.task, question.context)
    assert (done.state, done.artifacts) == ("completed", ["size 38"])


def test_second_turn_can_be_streamed(client):
    *_, question = client.stream(Message("ask"))
    assert (question.state, question.text) == ("input-required", "Which size?")
    *_, artifact, last = client.stream(Message("size 38", question.task, question.context))
    assert (artifact.artifacts, last.task, last.state) == (["size 38"], question.task, "completed")
