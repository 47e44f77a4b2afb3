//! The agent card of both versions.

use super::{Kind::*, *};

pub const V1: Message = &[
    text(1, "name"),
    text(2, "description"),
    repeated(3, "supportedInterfaces", Nested(INTERFACE)),
    nested(4, "provider", PROVIDER),
    text(5, "version"),
    optional(6, "documentationUrl", Text),
    nested(7, "capabilities", CAPABILITIES),
    map(8, "securitySchemes", Nested(SCHEME)),
    repeated(9, "securityRequirements", REQUIREMENT),
    repeated(10, "defaultInputModes", Text),
    repeated(11, "defaultOutputModes", Text),
    repeated(12, "skills", Nested(&skill(repeated(8, "securityRequirements", REQUIREMENT)))).always(),
    repeated(13, "signatures", SIGNATURE),
    optional(14, "iconUrl", Text),
];

pub const V03: Message = &[
    text(1, "name"),
    text(2, "description"),
    text(3, "url"),
    nested(4, "provider", PROVIDER),
    text(5, "version"),
    text(6, "documentationUrl"),
    nested(
        7,
        "capabilities",
        &[plain(1, "streaming", Flag), plain(2, "pushNotifications", Flag), EXTENSIONS],
    ),
    map(8, "securitySchemes", Nested(SCHEME)),
    // A served card has both names, and only 1.0's has the shape of the protobuf.
    repeated(9, "security", REQUIREMENT).or("securityRequirements"),
    repeated(10, "defaultInputModes", Text),
    repeated(11, "defaultOutputModes", Text),
    repeated(12, "skills", Nested(&skill(repeated(8, "security", REQUIREMENT)))).always(),
    plain(13, "supportsAuthenticatedExtendedCard", Flag),
    text(14, "preferredTransport"),
    repeated(15, "additionalInterfaces", Nested(&[text(1, "url"), text(2, "transport")])),
    text(16, "protocolVersion"),
    repeated(17, "signatures", SIGNATURE),
    text(18, "iconUrl"),
];

const INTERFACE: Message =
    &[text(1, "url"), text(2, "protocolBinding"), text(3, "tenant"), text(4, "protocolVersion")];
const PROVIDER: Message = &[text(1, "url"), text(2, "organization")];
const SIGNATURE: Kind = Nested(&[text(1, "protected"), text(2, "signature"), optional(3, "header", Struct)]);
const REQUIREMENT: Kind = Nested(&[map(1, "schemes", Nested(&[repeated(1, "list", Text)]))]);

const CAPABILITIES: Message = &[
    optional(1, "streaming", Flag),
    optional(2, "pushNotifications", Flag),
    EXTENSIONS,
    optional(4, "extendedAgentCard", Flag),
];

const EXTENSIONS: Field = repeated(
    3,
    "extensions",
    Nested(&[
        text(1, "uri"),
        text(2, "description"),
        plain(3, "required", Flag),
        optional(4, "params", Struct),
    ]),
);

const fn skill(security: Field) -> [Field; 8] {
    [
        text(1, "id"),
        text(2, "name"),
        text(3, "description"),
        repeated(4, "tags", Text),
        repeated(5, "examples", Text),
        repeated(6, "inputModes", Text),
        repeated(7, "outputModes", Text),
        security,
    ]
}

const ABOUT: Field = text(1, "description");

const SCHEME: Message = &[
    one_of(1, "apiKeySecurityScheme", Nested(&[ABOUT, text(2, "location"), text(3, "name")])),
    one_of(2, "httpAuthSecurityScheme", Nested(&[ABOUT, text(2, "scheme"), text(3, "bearerFormat")])),
    one_of(
        3,
        "oauth2SecurityScheme",
        Nested(&[ABOUT, nested(2, "flows", FLOWS), text(3, "oauth2MetadataUrl")]),
    ),
    one_of(4, "openIdConnectSecurityScheme", Nested(&[ABOUT, text(2, "openIdConnectUrl")])),
    one_of(5, "mtlsSecurityScheme", Nested(&[ABOUT])),
];

/// 1.0 only adds to what 0.3 has.
const FLOWS: Message = &[
    one_of(1, "authorizationCode", Nested(CODE_FLOW)),
    one_of(2, "clientCredentials", Nested(&simple_flow("tokenUrl"))),
    one_of(3, "implicit", Nested(&simple_flow("authorizationUrl"))),
    one_of(4, "password", Nested(&simple_flow("tokenUrl"))),
    one_of(5, "deviceCode", Nested(DEVICE_FLOW)),
];

const CODE_FLOW: Message = &[
    text(1, "authorizationUrl"),
    text(2, "tokenUrl"),
    text(3, "refreshUrl"),
    map(4, "scopes", Text),
    plain(5, "pkceRequired", Flag),
];

const DEVICE_FLOW: Message =
    &[text(1, "deviceAuthorizationUrl"), text(2, "tokenUrl"), text(3, "refreshUrl"), map(4, "scopes", Text)];

const fn simple_flow(url: &'static str) -> [Field; 3] {
    [text(1, url), text(2, "refreshUrl"), map(3, "scopes", Text)]
}
