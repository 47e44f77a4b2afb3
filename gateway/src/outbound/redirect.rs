//! Follows a 307 or a 308 within the endpoint's origin. Those two say that nothing ran.

use url::{Position, Url};

use super::{Failure, Message, Metadata, body::Body, http, outcome::is_repeat};
use crate::{
    directory::{Agent, Replica},
    net::redirect::{self, MOST_REDIRECTS},
    wire::{head::Head, headers::header_lines},
};

/// Returns the last response. If that is still a redirect, the log says why.
pub async fn follow(
    agent: &Agent,
    replica: &Replica,
    message: &Message,
    metadata: &Metadata<'_>,
    (mut head, mut body): (Head, Body),
) -> Result<(Head, Body), Failure> {
    let mut target = Vec::new();
    message.write_target(agent, replica, &mut target);
    let mut asked =
        replica.endpoint.join(&String::from_utf8_lossy(&target)).unwrap_or(Url::clone(&replica.endpoint));
    for hops in 0.. {
        let Some(location) = &head.location else { break };
        let was_retried = header_lines(&head.headers)
            .any(|(name, count)| name == b"x-envoy-attempt-count" && is_repeat(count));
        let next = match redirect::follow(&asked, location) {
            Ok(_) if hops == MOST_REDIRECTS => Err("it redirects in a circle".into()),
            Ok(next) if !matches!(head.status, 307 | 308) || was_retried || replica.origin.is_grpc => {
                Err(format!(
                    "it answered {} with the path {}: put that in `endpoints` if it is the agent's",
                    head.status,
                    next.path()
                ))
            }
            next => next,
        };
        match next {
            Ok(next) => asked = next,
            Err(cause) => {
                replica.warn_of_redirect(agent, &cause);
                break;
            }
        }
        // Once its body is read, the connection can be used again.
        while let Ok(Some(_)) = body.buffered() {}
        let request = message.to_http(metadata, agent, replica, Some(&asked[Position::BeforePath..]));
        (head, body) = http::send(&replica.origin, &request, &agent.settings).await?;
    }
    Ok((head, body))
}
