//! A request on Pingora's HTTP/2 client, and what its failure proves.

mod connection;
mod pool;
mod request;
mod stream;

use std::{future::poll_fn, pin::pin};

use h2::Reason;
use pingora::protocols::http::v2::{client::Http2Session, write_body};
use tokio::{
    select,
    time::{Instant, sleep, timeout},
};

use self::pool::Opened;
pub use self::{pool::tend, request::Request, stream::Stream};
use super::NEVER;
use crate::{net::Origin, outbound::Failure, policy, wire::head::Head};

pub enum Sent {
    Answered(Head, Box<Stream>),
    /// A new connection, which speaks HTTP/1.1. Nothing has been written to it.
    NotOffered(pingora::protocols::Stream),
}

/// Tries once more if the agent turns the stream away. A GOAWAY is routine, as when a proxy ends each connection
/// after so many requests, and then it tries for as long as `connect_timeout`.
pub async fn send(
    origin: &Origin,
    request: impl Fn() -> Result<Request, Failure>,
    agent: &policy::Agent,
) -> Result<Sent, Failure> {
    let (mut is_first, started) = (true, Instant::now());
    loop {
        let limit = agent.connect_timeout.0.min(NEVER);
        let opened = timeout(limit, pool::open(origin, limit)).await;
        let opened = opened.unwrap_or_else(|_| Err("no connection within connect_timeout".into()));
        let (mut stream, is_reused) = match opened.map_err(Failure::NotSent)? {
            Opened::Http1(connection) => return Ok(Sent::NotOffered(connection)),
            Opened::Http2 { stream, is_reused } => (stream, is_reused),
        };
        let request = request()?;
        match timeout(agent.timeout.0.min(NEVER), exchange(&mut stream, origin, &request)).await {
            Ok(Ok(head)) => return Ok(Sent::Answered(head, stream)),
            Ok(Err(Failure::NotSent(_))) if is_first => {}
            Ok(Err(Failure::NotSent(_)))
                if is_reused && stream.was_sent_away && started.elapsed() < limit =>
            {
                sleep(started.elapsed() / 8).await;
            }
            Ok(Err(Failure::Broken(_)))
                if is_first && request.is_repeatable && (is_reused || !origin.may_speak_http2()) => {}
            Ok(Err(failure)) => return Err(failure),
            Err(_) => {
                // The whole connection may be dead, and there are no pings to tell.
                stream.session.conn.mark_shutdown();
                return Err(Failure::TimedOut);
            }
        }
        is_first = false;
    }
}

async fn exchange(stream: &mut Stream, origin: &Origin, request: &Request) -> Result<Head, Failure> {
    let session = &mut stream.session;
    let body = request.body.clone();
    // It queues nothing unless it succeeds.
    let written = session.write_request_header(Box::new(request.head.clone().into()), body.is_empty());
    written.map_err(|error| Failure::NotSent(error.root_cause().to_string()))?;

    // A failed write shows in the answer.
    let mut writer = session.take_request_body_writer().filter(|_| !body.is_empty());
    let mut write = pin!(async { write_body(writer.as_mut()?, body, true, None).await.ok() });
    let answered = select! {
        biased;
        _ = &mut write => timeout(request.head_wait.unwrap_or(NEVER), read_head(session)).await,
        answered = read_head(session) => {
            // An agent may answer before it has read the body. Unless that is a refusal, it needs the rest.
            let is_success = session.response_header().is_some_and(|head| head.status.is_success());
            if is_success && !session.response_finished() {
                write.await;
            }
            Ok(answered)
        }
    };
    let Ok(answered) = answered else {
        return Head::new(200, std::iter::empty()).map_err(|error| Failure::Broken(error.to_string()));
    };
    if let Err(error) = answered {
        if error.reason() == Some(Reason::HTTP_1_1_REQUIRED) {
            origin.require_http1();
        }
        stream.was_sent_away = error.is_go_away() && error.reason() == Some(Reason::NO_ERROR);
        let failure = if proves_not_run(&error) { Failure::NotSent } else { Failure::Broken };
        return Err(failure(stream::describe(&error)));
    }
    stream.head().map_err(|error| Failure::Broken(error.to_string()))
}

async fn read_head(session: &mut Http2Session) -> Result<(), h2::Error> {
    poll_fn(|context| session.poll_read_response_header(context)).await
}

/// h2 fails a stream with the peer's GOAWAY only if it is above the last id in that frame; the others end with
/// an I/O error when the connection does. A reset or GOAWAY that h2 itself sends proves nothing, though
/// Pingora's `retry` flag is set for some of those, and for I/O errors.
fn proves_not_run(error: &h2::Error) -> bool {
    error.is_remote() && (error.is_go_away() || error.reason() == Some(Reason::REFUSED_STREAM))
}
