//! Webhooks and their relay.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::policy::{FilePath, HttpUrl, Secret, Size, Span};

section!(
    /// Webhooks.
    Push {
        /// Origins that clients may register, such as `https://*.example.com`. Empty: push is refused.
        allow: Vec<String> = Vec::new(),
        /// Agents post to the gateway, which signs and delivers. Needs `secret` and a signing key. Default: `false`.
        relay: bool = false,
        /// The key of the HMAC in `X-A2A-Signature`.
        secret: Option<Secret> = None,
        secret_file: Option<FilePath> = None,
        /// A PEM private key (P-256, Ed25519 or RSA) that signs the JWT. Default: `cards.signing_key`.
        signing_key: Option<FilePath> = None,
        /// Default: the key's thumbprint.
        signing_key_id: Option<String> = None,
        /// Where agents reach the gateway. Default: `public_url`, or else the first listener.
        gateway_url: Option<HttpUrl> = None,
        /// The PEM authorities to trust for receivers. Default: the system's.
        ca: Option<FilePath> = None,
        /// Time for one attempt at a delivery. Default: `10s`.
        timeout: Span = Span::seconds(10),
        /// How long after its arrival a notification is still tried again. Default: `24h`.
        retry_for: Span = Span::seconds(86_400),
        /// A notification's body. Default: `1MiB`.
        max_notification: Size = Size::mebibytes(1),
        /// Undelivered notifications about one task for one webhook. Default: 1000.
        max_queue: usize = 1000,
        /// All undelivered notifications. One receiver may fill a quarter. Default: `64MiB`.
        queue_size: Size = Size::mebibytes(64),
        /// Registered webhooks, in the memory and disk stores. The longest unused go first. Default: `64MiB`.
        memory: Size = Size::mebibytes(64),
    }
);
