//! Webhooks: the allow list and the relay. Every receiver is a mock on loopback.

mod allow;
mod delivery;
mod registration;
mod settings;
mod stage;
mod storage;
mod ways;
