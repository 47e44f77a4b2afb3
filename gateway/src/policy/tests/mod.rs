//! The loader, through its outer interface.

mod errors;
mod saved;
mod values;

use super::{Loaded, from_text};

/// A valid policy in four lines.
const BASE: &str = "version: 1
listeners: [{address: '127.0.0.1:0'}]
auth: {anonymous: true}
agents: {shop: {endpoints: ['http://127.0.0.1:1']}}
";

/// Loads `BASE` with `more` as a second document, which starts on line 6.
fn with(more: &str) -> Result<Loaded, String> {
    from_text("p.yaml", &format!("{BASE}---\n{more}")).map_err(|problems| problems.to_string())
}
