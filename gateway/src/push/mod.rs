//! Webhooks: which ones clients may register.

mod allow;

pub use allow::Webhooks;
