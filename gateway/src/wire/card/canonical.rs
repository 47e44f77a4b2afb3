//! The texts that a card's signature may cover.
//!
//! The specification says JCS (RFC 8785) of the card less its default values. Each SDK first parses the card
//! into its own types, which drops every member that it does not know, and then drops empty values too.

use serde_json::Value;

use super::{Object, members::member};
use crate::wire::json::{Document, Rules, is_empty, write_canonical};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Form {
    /// The 1.0 members with no empty value: the Python and JavaScript 1.x SDKs.
    Sdk1,
    /// The same less `securitySchemes`, which the JavaScript SDK loses from a card that it has already parsed.
    ParsedJs1,
    /// The 1.0 members, by the letter of the specification.
    Spec1,
    /// The 0.3 members as Python's `json.dumps` writes them: the Python 0.3 SDK.
    Python03,
    /// Every member but the signatures.
    Whole,
}

impl Form {
    pub const ALL: [Self; 5] = [Self::Sdk1, Self::ParsedJs1, Self::Spec1, Self::Python03, Self::Whole];

    /// What a signature in this form covers.
    pub fn covered(self, card: &Object) -> Object {
        match self {
            Self::Sdk1 => without_empties(project(card, CARD_1)),
            Self::ParsedJs1 => without(Self::Sdk1.covered(card), "securitySchemes"),
            Self::Spec1 => project(card, CARD_1),
            Self::Python03 => without_empties(project(card, CARD_03)),
            Self::Whole => without(card.clone(), "signatures"),
        }
    }

    pub fn text(self, covered: &Object) -> Option<Vec<u8>> {
        if self != Self::Python03 {
            return serde_json_canonicalizer::to_vec(covered).ok();
        }
        let (plain, mut text) = (serde_json::to_vec(covered).ok()?, Vec::new());
        let document = Document::parse(&plain, Rules::LENIENT).ok()?;
        write_canonical(document.root(), &mut |piece| text.extend_from_slice(piece));
        Some(text)
    }
}

type Members = &'static [(&'static str, Shape)];

#[derive(Clone, Copy)]
enum Shape {
    /// Kept whenever it is present.
    Kept,
    /// Dropped when it is empty or false.
    Implicit,
    /// Dropped when it is this string.
    Unless(&'static str),
    One(Members),
    /// A list, dropped when empty.
    Many(Members),
    RequiredMany(Members),
    /// Objects under names of the card's choice, dropped when there are none.
    Named(Members),
}
use Shape::{Implicit, Kept, Many, Named, One, RequiredMany, Unless};

#[rustfmt::skip]
const CARD_1: Members = &[
    ("name", Kept), ("description", Kept), ("version", Kept), ("documentationUrl", Kept), ("iconUrl", Kept),
    ("provider", PROVIDER), ("defaultInputModes", Kept), ("defaultOutputModes", Kept),
    ("supportedInterfaces", RequiredMany(&[
        ("url", Kept), ("protocolBinding", Kept), ("protocolVersion", Kept), ("tenant", Implicit),
    ])),
    ("capabilities", One(&[
        ("streaming", Kept), ("pushNotifications", Kept), ("extendedAgentCard", Kept),
        ("extensions", Many(&[("uri", Implicit), DESCRIPTION, ("required", Implicit), ("params", Kept)])),
    ])),
    ("securitySchemes", Named(&[
        ("apiKeySecurityScheme", One(&[DESCRIPTION, ("location", Kept), ("name", Kept)])),
        ("httpAuthSecurityScheme", One(&[DESCRIPTION, ("scheme", Kept), ("bearerFormat", Implicit)])),
        ("oauth2SecurityScheme", One(&[DESCRIPTION, ("flows", FLOWS), ("oauth2MetadataUrl", Implicit)])),
        ("openIdConnectSecurityScheme", One(&[DESCRIPTION, ("openIdConnectUrl", Kept)])),
        ("mtlsSecurityScheme", One(&[DESCRIPTION])),
    ])),
    ("securityRequirements", REQUIREMENTS),
    ("skills", RequiredMany(&[
        ("id", Kept), ("name", Kept), ("description", Kept), ("tags", Kept), ("examples", Implicit),
        ("inputModes", Implicit), ("outputModes", Implicit), ("securityRequirements", REQUIREMENTS),
    ])),
];

#[rustfmt::skip]
const CARD_03: Members = &[
    ("name", Kept), ("description", Kept), ("version", Kept), ("documentationUrl", Kept), ("iconUrl", Kept),
    ("provider", PROVIDER), ("defaultInputModes", Kept), ("defaultOutputModes", Kept),
    ("url", Kept), ("preferredTransport", Unless("JSONRPC")), ("protocolVersion", Unless(DEFAULT_VERSION_03)),
    ("additionalInterfaces", Many(&[("url", Kept), ("transport", Kept)])),
    ("supportsAuthenticatedExtendedCard", Kept),
    ("capabilities", One(&[
        ("streaming", Kept), ("pushNotifications", Kept), ("stateTransitionHistory", Kept),
        ("extensions", Many(&[("uri", Kept), DESCRIPTION, ("required", Kept), ("params", Kept)])),
    ])),
    // A scheme's `type` is its class's default, and so is dropped.
    ("securitySchemes", Named(&[
        DESCRIPTION, ("in", Kept), ("name", Kept), ("scheme", Kept), ("bearerFormat", Kept), ("flows", FLOWS),
        ("oauth2MetadataUrl", Kept), ("openIdConnectUrl", Kept),
    ])),
    ("security", Kept),
    ("skills", Many(&[
        ("id", Kept), ("name", Kept), ("description", Kept), ("tags", Kept), ("examples", Kept),
        ("inputModes", Kept), ("outputModes", Kept), ("security", Kept),
    ])),
];

pub const DEFAULT_VERSION_03: &str = "0.3.0";
const DESCRIPTION: (&str, Shape) = ("description", Implicit);
const PROVIDER: Shape = One(&[("url", Kept), ("organization", Kept)]);
const REQUIREMENTS: Shape = Many(&[("schemes", Named(&[("list", Implicit)]))]);

#[rustfmt::skip]
const FLOWS: Shape = One(&[
    ("authorizationCode", FLOW), ("clientCredentials", FLOW), ("implicit", FLOW), ("password", FLOW),
    ("deviceCode", FLOW),
]);

#[rustfmt::skip]
const FLOW: Shape = One(&[
    ("authorizationUrl", Implicit), ("deviceAuthorizationUrl", Implicit), ("tokenUrl", Implicit),
    ("refreshUrl", Implicit), ("scopes", Kept), ("pkceRequired", Implicit),
]);

/// A value of the wrong type stays as it is, so that it cannot be changed without breaking the signature.
fn project(object: &Object, members: Members) -> Object {
    let inner = |value: &Value, members| match value {
        Value::Object(object) => project(object, members).into(),
        other => other.clone(),
    };
    let projected = members.iter().filter_map(|&(name, shape)| {
        let value = match (shape, member(object, name)?) {
            (Implicit | Many(_) | Named(_), value) if is_empty(value) || *value == false => return None,
            (Unless(default), value) if value == default => return None,
            (One(members), value) => inner(value, members),
            (Many(members) | RequiredMany(members), Value::Array(items)) => {
                items.iter().map(|item| inner(item, members)).collect()
            }
            (Named(members), Value::Object(named)) => {
                named.iter().map(|(name, value)| (name.as_str(), inner(value, members))).collect()
            }
            (_, value) => value.clone(),
        };
        Some((name.to_owned(), value))
    });
    projected.collect()
}

fn without(mut object: Object, name: &str) -> Object {
    object.remove(name);
    object
}

fn without_empties(mut object: Object) -> Object {
    object.retain(|_, value| prune(value));
    object
}

/// Whether anything is left.
fn prune(value: &mut Value) -> bool {
    match value {
        Value::Array(items) => items.retain_mut(prune),
        Value::Object(members) => members.retain(|_, value| prune(value)),
        _ => {}
    }
    !is_empty(value)
}
