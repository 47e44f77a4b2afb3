//! The gateway's `wire` module alone, so that fuzzing builds neither the proxy nor its dependencies.
#![allow(dead_code, unused_imports, reason = "the rest of the gateway uses them")]

#[path = "../../gateway/src/refusal.rs"]
mod refusal;
#[path = "../../gateway/src/wire/mod.rs"]
mod wire;

pub use wire::properties::*;

mod policy {
    /// The policy's limits on decoding, lowered so that short inputs reach them.
    pub struct Limits {
        pub max_depth: usize,
        pub max_values: usize,
        pub max_batch: usize,
        pub max_id: usize,
    }

    impl Default for Limits {
        fn default() -> Self {
            Self { max_depth: 32, max_values: 1000, max_batch: 8, max_id: 128 }
        }
    }
}
