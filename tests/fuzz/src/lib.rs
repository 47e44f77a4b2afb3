//! The gateway's `wire` module alone, so that fuzzing builds neither the proxy nor its dependencies.
#![allow(dead_code, unused_imports, reason = "the rest of the gateway uses them")]

#[path = "../../../gateway/src/base"]
mod base {
    pub mod digest;
    pub mod refusal;
}
#[path = "../../../gateway/src/wire/mod.rs"]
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
