//! How long a connection to an agent may have been idle, and still be used.
//!
//! A request that crosses the agent's idle timeout may be met with a reset, and then nobody knows whether it
//! ran. Agents do not say what their timeout is. So a connection is reused only after at most half the
//! longest idle time that one to the same origin has been seen to survive, and after at most half the
//! shortest idle time after which one was lately found closed.

use std::time::{Duration, Instant};

/// No server's idle timeout is this short.
const ALWAYS_SAFE: Duration = Duration::from_millis(10);
pub const LONGEST_IDLE: Duration = Duration::from_secs(60);
/// New connections resolve the host name again.
pub const LONGEST_LIFE: Duration = Duration::from_secs(60);
/// Idle connections are looked at this often.
pub const ROUND: Duration = Duration::from_millis(500);

/// What is known of an agent's idle timeout.
#[derive(Default)]
pub struct IdleTimeout {
    survived: Duration,
    /// A busy agent closes late, so a connection that survives proves nothing against this. It lapses at
    /// the given time, since a restart closes connections too.
    at_most: Option<(Duration, Instant)>,
}

impl IdleTimeout {
    pub fn safe_idle(&self) -> Duration {
        ALWAYS_SAFE.max(self.survived / 2)
    }

    pub fn observe(&mut self, idle: Duration, is_open: bool, now: Instant) {
        self.at_most.take_if(|&mut (_, lapses)| lapses < now);
        if is_open {
            self.survived = self.survived.max(idle);
        } else if self.at_most.is_none_or(|(known, _)| idle / 2 < known) {
            // A closing that is noticed much later than the bound neither lowers nor confirms it.
            let bound = self.at_most.map_or(idle, |(known, _)| known.min(idle));
            self.at_most = Some((bound, now + LONGEST_IDLE));
        }
        self.survived = self.at_most.map_or(self.survived, |(bound, _)| bound.min(self.survived));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_that_is_closed_late_does_not_raise_a_known_timeout() {
        let (mut timeout, now, seconds) = (IdleTimeout::default(), Instant::now(), Duration::from_secs);
        timeout.observe(seconds(4), true, now);
        timeout.observe(seconds(6), false, now);
        assert_eq!(timeout.safe_idle(), seconds(2));
        timeout.observe(seconds(20), true, now);
        assert_eq!(timeout.safe_idle(), seconds(3));
        timeout.observe(seconds(20), true, now + LONGEST_IDLE * 2);
        assert_eq!(timeout.safe_idle(), seconds(10));
    }
}
