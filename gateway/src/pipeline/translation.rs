//! Runs a translation: a small one at once, a large one counted and off the worker.

use std::time::SystemTime;

use crate::{
    base::{budget::Lease, refusal::Refusal},
    directory::Agent,
    identity,
    wire::{Call, Dialect, translate::Postmark},
};

/// See [`Lease::offload`].
pub async fn run<T: Send + 'static>(
    call: &Call,
    lease: &mut Lease,
    needed: Option<usize>,
    work: impl FnOnce(&Call) -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    if needed.is_none() {
        return work(call);
    }
    let call = Box::new(call.clone());
    Box::pin(lease.offload(needed, move || work(&call))).await
}

/// A `Postmark` that can go to another thread.
#[derive(Default)]
pub struct Stamp {
    parties: [String; 2],
    verb: Option<String>,
    /// The key's id, and its secret.
    key: Option<(String, String)>,
}

impl Stamp {
    /// Blank unless it is for an envelope. `parties` are the sender and the receiver.
    pub fn new(to: Dialect, signer: Option<&Agent>, parties: [&str; 2], verb: Option<&str>) -> Self {
        if to != Dialect::Envelope {
            return Self::default();
        }
        let envelope = signer.map(|agent| &agent.settings.envelope);
        let key =
            envelope.and_then(|it| Some((it.key_id.as_deref()?.into(), it.secret.as_ref()?.expose().into())));
        Self { parties: parties.map(Into::into), verb: verb.map(Into::into), key }
    }

    pub fn apply<T>(&self, write: impl FnOnce(&Postmark<'_>) -> T) -> T {
        let ([sender, receiver], verb) = (&self.parties, self.verb.as_deref());
        let secret = self.key.as_ref().map_or("", |(_, secret)| secret);
        let sign = |text: &[u8]| identity::sign(secret.as_bytes(), &[text]);
        let key = self.key.as_ref().map(|(id, _)| (id.as_str(), &sign as _));
        write(&Postmark { sender, receiver, verb, key, now: SystemTime::now() })
    }
}
