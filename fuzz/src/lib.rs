//! The gateway's `wire` module alone, so that fuzzing builds neither the proxy nor its dependencies.
#![allow(dead_code, unused_imports, reason = "the rest of the gateway uses them")]

#[path = "../../gateway/src/refusal.rs"]
mod refusal;
#[path = "../../gateway/src/wire/mod.rs"]
mod wire;

pub use wire::properties::*;

/// Writes a target's first inputs into its corpus, before libFuzzer reads that.
pub fn seed(target: &str) {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    std::fs::create_dir_all(&folder).unwrap();
    for (number, (_, input)) in seeds().into_iter().filter(|(name, _)| *name == target).enumerate() {
        std::fs::write(folder.join(format!("seed-{number}")), input).unwrap();
    }
}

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
