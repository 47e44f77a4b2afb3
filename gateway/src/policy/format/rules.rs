//! Routes, access rules and rate limits.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::policy::{Credential, ExactUrl, FilePath, Network, Rate, Span, Weights};

/// Names to match. One that ends in `*` matches every name that starts like it. Left out: anything.
pub type Names = Option<Vec<String>>;

#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub skills: Names,
    pub callers: Names,
    /// An agent, or agents with weights. Weight 0 is used only when the others fail.
    pub to: Weights,
}

section!(
    /// How a message that names neither an agent nor a skill is routed.
    Routing {
        /// Finds its skill from its text, as `/skills?q=` does. Default: `false`.
        by_words: bool = false,
    }
);

/// What a call must be like for a rule to apply.
pub struct Conditions<'a> {
    pub callers: &'a Names,
    pub agents: &'a Names,
    pub skills: &'a Names,
    pub operations: &'a Names,
    pub scopes: &'a Names,
    pub networks: &'a Option<Vec<Network>>,
    pub when: &'a Option<String>,
}

/// Declares a rule: its own keys, then the conditions.
macro_rules! rule {
    ($name:ident { $($own:tt)* }) => {
        #[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            $($own)*
            pub callers: Names,
            pub agents: Names,
            pub skills: Names,
            /// A2A 1.0 names such as `SendMessage`, or custom methods.
            pub operations: Names,
            /// The caller's JWT has at least one of these scopes.
            pub scopes: Names,
            /// The client's address is in one of these, such as `10.0.0.0/8`.
            pub networks: Option<Vec<Network>>,
            /// A CEL expression, such as `payload.qty <= 10`.
            pub when: Option<String>,
        }

        impl $name {
            pub fn conditions(&self) -> Conditions<'_> {
                let Self { callers, agents, skills, operations, scopes, networks, when, .. } = self;
                Conditions { callers, agents, skills, operations, scopes, networks, when }
            }
        }
    };
}

rule!(AccessRule {
    /// Shown in the access log when this rule decides.
    pub name: String,
    pub effect: Effect,
});

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    Allow,
    Deny,
}

/// A service that is asked about each call that the access rules allow, in the form of Open Policy Agent.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Authorizer {
    pub url: ExactUrl,
    pub agents: Names,
    /// A call that names none of its agent's skills is asked about too, if the agent has one of these.
    pub skills: Names,
    /// Default: `2s`.
    pub timeout: Option<Span>,
    #[serde(default)]
    pub when_down: WithoutVerdict,
    pub credential: Option<Credential>,
    /// The PEM authorities to trust for `url`. Default: the system's.
    pub ca: Option<FilePath>,
}

/// What becomes of a call about which the authorizer says neither yes nor no. Default: `refuse`.
#[derive(Debug, Default, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum WithoutVerdict {
    #[default]
    Refuse,
    Allow,
}

rule!(RateLimit {
    pub name: String,
    /// Each combination of these has its own allowance. Empty: one for all matching calls.
    #[serde(default)]
    pub per: Vec<Per>,
    /// Such as `100/s`, `20/min` or `5/10s`.
    pub rate: Rate,
    /// Calls allowed at once. Default: the number in `rate`.
    pub burst: Option<u32>,
});

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Per {
    Caller,
    Agent,
    Skill,
    Ip,
    /// The trace id, which agents that call each other pass on.
    Trace,
}
